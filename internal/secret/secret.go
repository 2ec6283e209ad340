// Package secret resolves the references that profiles hold in place of passwords and keys.
package secret

import (
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/frmcs/frmcs/internal/keystore"
	"github.com/frmcs/frmcs/schemas"
)

const maxSize = keystore.MaxPasswordSize

// Read returns the secret behind a reference.
func Read(ref schemas.SecretRef) (string, error) {
	if at, name, ok := schemas.InKeystore(string(ref)); ok {
		return Store(at).Password(keystore.Name(name))
	}
	scheme, name, _ := strings.Cut(string(ref), ":")
	var value string
	switch scheme {
	case "env":
		value = os.Getenv(name)
	case "file":
		file, err := os.Open(name)
		if err != nil {
			return "", fmt.Errorf("read a secret: %w", err)
		}
		defer file.Close()
		data, err := io.ReadAll(io.LimitReader(file, maxSize+1))
		if err == nil {
			value, err = Text(data)
		}
		if err != nil {
			return "", fmt.Errorf("read a secret: %w", err)
		}
	}
	if value == "" || len(value) > maxSize {
		return "", fmt.Errorf("the secret %s is empty or longer than %d bytes", ref, maxSize)
	}
	return value, nil
}

// Text is what a file says, without its byte-order mark and final line break. PowerShell writes UTF-16.
func Text(data []byte) (string, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	return strings.TrimRight(string(text), "\r\n"), err
}

// Check reports the first reference that leads to no secret.
func Check(refs ...schemas.SecretRef) error {
	for _, ref := range refs {
		if _, err := Read(ref); err != nil {
			return err
		}
	}
	return nil
}
