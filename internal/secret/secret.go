// Package secret resolves the references that profiles hold in place of passwords.
package secret

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/frmcs/frmcs/schemas"
)

const maxSize = 4096

// Read returns the secret behind a reference. A file's byte-order mark and final line break are not part of it.
func Read(ref schemas.SecretRef) (string, error) {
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
		if err != nil {
			return "", fmt.Errorf("read a secret: %w", err)
		}
		value = strings.TrimRight(strings.TrimPrefix(string(data), "\ufeff"), "\r\n")
	}
	if value == "" || len(value) > maxSize {
		return "", fmt.Errorf("the secret %s is empty or longer than %d bytes", ref, maxSize)
	}
	return value, nil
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
