package schemas

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// The limits of a profile file.
const (
	// MaxProfileSize is the largest profile file that is read, in bytes.
	MaxProfileSize = 4 << 20
	// MaxProfileDepth is how deep lists and groups of fields may nest.
	MaxProfileDepth = 32
	// maxValues bounds what YAML's aliases can make of a small file.
	maxValues = 1 << 20
)

func readBounded(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read the profile: %w", err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxProfileSize+1))
	if err != nil {
		return nil, fmt.Errorf("read the profile: %w", err)
	}
	return data, nil
}

// source is a file's text, as UTF-8 with Unix line ends.
type source struct {
	file, dir string
	text      []byte
}

func newSource(file, dir string, data []byte) (*source, error) {
	s := &source{file: file, dir: dir, text: data}
	if len(data) > MaxProfileSize {
		return nil, s.fault(1, fmt.Sprintf("the file is larger than %d MiB", MaxProfileSize>>20), "move applications into applicationFiles")
	}
	if order, wide := utf16Order(data); wide {
		// The decoder replaces what it cannot read, and fails for nothing.
		s.text, _ = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(data)
	}
	s.text = bytes.TrimLeft(s.text, "\ufeff")
	s.text = bytes.ReplaceAll(bytes.ReplaceAll(s.text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	for i, line := range bytes.Split(s.text, []byte("\n")) {
		if bytes.ContainsRune(line, utf8.RuneError) || bytes.ContainsRune(line, 0) {
			return nil, s.fault(i+1, "the text is neither UTF-8 nor UTF-16; an accent in a code page such as Windows-1252 does that", "save the file as UTF-8")
		}
	}
	return s, nil
}

// utf16Order goes by the byte-order mark or, without one, by the zero byte of the first character.
func utf16Order(data []byte) (_ unicode.Endianness, wide bool) {
	if len(data) < 2 {
		return unicode.BigEndian, false
	}
	if data[0] == 0xff && data[1] == 0xfe || data[1] == 0 {
		return unicode.LittleEndian, true
	}
	return unicode.BigEndian, data[0] == 0xfe && data[1] == 0xff || data[0] == 0
}

func (s *source) fault(line int, message, fix string) Problems {
	return Problems{{File: s.file, Line: max(line, 1), Message: message, Fix: fix}}
}

func (s *source) tooDeep(line int) Problems {
	return s.fault(line, fmt.Sprintf("the file nests deeper than %d levels", MaxProfileDepth), "look for a bracket that is not closed, or a value that holds itself")
}

// slips are what makes a parser fail, as people type it. The parser's own message seldom names them.
var slips = []struct {
	inYAML, inCUE bool
	pattern       *regexp.Regexp
	fix           string
}{
	{true, false, regexp.MustCompile(`^ *\t`), "indent with spaces: YAML allows no tab there"},
	{true, true, regexp.MustCompile("^```"), "remove the lines of backticks, which belong to Markdown"},
	{true, true, regexp.MustCompile("[“”„‘’«»]"), "replace the typographic quotes with straight ones"},
	{true, true, regexp.MustCompile("[\u00a0\u202f\u200b\ufeff]"), "replace the no-break or invisible space with a plain one"},
	{true, true, regexp.MustCompile(`"[^"]*\\[^"\\nt]`), `write / in a path, or \\ for a backslash`},
	{false, true, regexp.MustCompile(`[:,\[]\s*0\d`), `put a value with a leading zero in quotes, such as "001-01"`},
	{false, true, regexp.MustCompile(`:\s*[\d.]+(ms|s|m|h)\b`), `put a duration in quotes, such as "5s"`},
	{false, true, regexp.MustCompile(`^\s*#\s`), "start a comment with //, or name the file .yaml if it is YAML"},
}

// syntaxFault also looks at the lines around: a parser often names one beside the slip.
func (s *source) syntaxFault(line int, message string, isYAML bool) Problems {
	lines := strings.Split(string(s.text), "\n")
	for _, at := range []int{line, line + 1, line - 1} {
		at = min(max(at, 1), len(lines))
		for _, slip := range slips {
			if (slip.inYAML && isYAML || slip.inCUE && !isYAML) && slip.pattern.MatchString(lines[at-1]) {
				return s.fault(at, message, slip.fix)
			}
		}
	}
	if isYAML {
		return s.fault(line, message, "check the indentation from here on, and put a value that holds : or # in quotes")
	}
	return s.fault(line, message, "check the quotes, commas and brackets here and on the line before")
}
