package speed

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/tests/rig"
)

// program is a baseline's process, which answers each line with a number.
type program struct {
	b       *testing.B
	cmd     *exec.Cmd
	input   io.Writer
	answers *bufio.Reader
}

func launch(b *testing.B, path string, args ...string) *program {
	p := &program{b: b, cmd: exec.Command(path, args...)}
	p.cmd.Stderr = os.Stderr
	var err error
	p.input, err = p.cmd.StdinPipe()
	require.NoError(b, err)
	output, err := p.cmd.StdoutPipe()
	require.NoError(b, err)
	p.answers = bufio.NewReader(output)
	require.NoError(b, p.cmd.Start())
	b.Cleanup(p.kill)
	return p
}

// start also waits for the line that says that the program is ready.
func start(b *testing.B, path string, args ...string) *program {
	p := launch(b, path, args...)
	p.answer()
	return p
}

func startEngine(b *testing.B, folder string) *program {
	return start(b, baselineProgram(b, "bare"), filepath.Join(folder, "engine.db"))
}

func (p *program) kill() { _, _ = p.cmd.Process.Kill(), p.cmd.Wait() }

func (p *program) answer() (value float64) {
	_, err := fmt.Fscanln(p.answers, &value)
	require.NoError(p.b, err, "%v", p.cmd.Args)
	return value
}

func (p *program) ask(words ...any) float64 {
	_, err := fmt.Fprintln(p.input, words...)
	require.NoError(p.b, err)
	return p.answer()
}

// process is what the kernel knows of a process.
type process struct {
	b   *testing.B
	pid int
}

func (p *program) process() process { return process{p.b, p.cmd.Process.Pid} }

// processOf finds the node that holds the lock of its state folder.
func processOf(b *testing.B, r *rig.Rig, node string) process {
	var lock unix.Stat_t
	require.NoError(b, unix.Stat(r.Gateways[node].State, &lock))
	holder := regexp.MustCompile(fmt.Sprintf(`(\d+) %02x:%02x:%d `, unix.Major(lock.Dev), unix.Minor(lock.Dev), lock.Ino))
	return process{b, int(find(b, holder, rig.ReadFile(b, "/proc/locks")))}
}

func find(b *testing.B, pattern *regexp.Regexp, text string) float64 {
	match := pattern.FindStringSubmatch(text)
	require.NotNil(b, match, "%s is missing", pattern)
	value, err := strconv.ParseFloat(match[1], 64)
	require.NoError(b, err)
	return value
}

func (p process) field(file, name string) float64 {
	return find(p.b, regexp.MustCompile(`(?m)^`+name+`:\s+(\d+)`), rig.ReadFile(p.b, fmt.Sprintf("/proc/%d/%s", p.pid, file)))
}

func (p process) residentMiB() float64 { return p.field("status", "VmRSS") / 1024 }

// bytesWritten counts the pages that the process has caused to go to storage.
func (p process) bytesWritten() float64 { return p.field("io", "write_bytes") }

func (p process) processorTime() time.Duration {
	// This is clock_getcpuclockid.
	const scheduled = 2
	var used unix.Timespec
	require.NoError(p.b, unix.ClockGettime(int32(^p.pid<<3|scheduled), &used))
	return time.Duration(used.Nano())
}

func fetchProfile(b *testing.B, desk operator.Client, name string) ([]byte, error) {
	response, err := desk.Open(rig.Within(b), http.MethodGet, operator.ProfilingPath+"/"+name, nil, nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

// memoryStatistic is a member of a gateway's runtime.MemStats, after a collection.
func memoryStatistic(b *testing.B, r *rig.Rig, node, name string) float64 {
	text, err := fetchProfile(b, r.Desk(b, node), "heap?debug=1&gc=1")
	require.NoError(b, err)
	return find(b, regexp.MustCompile(`# `+name+` = (\d+)`), string(text[bytes.LastIndex(text, []byte("# runtime.MemStats")):]))
}

// profile takes a profile of each gateway in the background, if -profiles asks for that.
func profile(b *testing.B, r *rig.Rig, name string) (wait func()) {
	var taking sync.WaitGroup
	for node := range r.Gateways {
		if desk := r.Desk(b, node); *profiles != "" {
			taking.Go(func() {
				data, err := fetchProfile(b, desk, name)
				kind, _, _ := strings.Cut(name, "?")
				file := strings.ReplaceAll(strings.Join([]string{b.Name(), node, kind}, "-"), "/", "-")
				assert.NoError(b, err)
				assert.NoError(b, os.WriteFile(filepath.Join(*profiles, file), data, 0o600))
			})
		}
	}
	return taking.Wait
}

// profileProcessor covers the next seconds.
func profileProcessor(b *testing.B, r *rig.Rig, seconds int) (wait func()) {
	return profile(b, r, "profile?seconds="+strconv.Itoa(seconds))
}
