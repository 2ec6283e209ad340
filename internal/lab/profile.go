package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/frmcs/frmcs/internal/envelope"
	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas"
)

// Revise writes a node's profile again beside it, under a revision and with each old text replaced once by the new one after it.
// It returns that signed with the operator's key, which a lab with --management accepts.
func (l *Lab) Revise(node string, revision int, oldAndNew ...string) (path string, _ envelope.Signed, _ error) {
	data, err := os.ReadFile(l.Gateways[node].Profile)
	if err != nil {
		return "", "", err
	}
	text := fmt.Sprintf("%s\nrevision: %d\n", data, revision)
	for pair := range slices.Chunk(oldAndNew, 2) {
		if !strings.Contains(text, pair[0]) {
			return "", "", fmt.Errorf("the profile of %s lacks %q", node, pair[0])
		}
		text = strings.Replace(text, pair[0], pair[1], 1)
	}
	path = filepath.Join(filepath.Dir(l.Gateways[node].Profile), fmt.Sprintf("%s-%d.cue", node, revision))
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		return "", "", err
	}
	signed, err := Sign(path, l.Operator.Key)
	return path, signed, err
}

// Sign signs a profile with a key in a PEM file.
func Sign(profilePath, keyPath string) (envelope.Signed, error) {
	doc, readErr := schemas.Read(profilePath)
	key, keyErr := pki.ReadKey(keyPath)
	if err := errors.Join(readErr, keyErr); err != nil {
		return "", err
	}
	return envelope.Sign(doc.JSON(), key)
}

// PushToTrain sends a profile through the home Trackside Gateway, and waits for the outcome.
func (l *Lab) PushToTrain(ctx context.Context, signed envelope.Signed) (operator.ProfileOutcome, error) {
	trackside, err := l.OperatorOf("trackside-a")
	if err != nil {
		return operator.ProfileOutcome{}, err
	}
	defer trackside.Close()
	return trackside.UpdateProfile(ctx, operator.ProfileRequest{Signed: signed, To: manifest.TrainManagement})
}
