package fsomr

import (
	"errors"
	"fmt"

	"github.com/frmcs/frmcs/internal/envelope"
	"github.com/frmcs/frmcs/schemas"
)

// Admit checks a pushed profile's signature, schema, addressee and revision.
func (k *Keeper) Admit(signed envelope.Signed) (*schemas.Document, error) {
	management := k.Running().Gateway().Management
	if management == nil || management.Signers == "" {
		return nil, errors.New("the gateway's profile has no management.signers")
	}
	signers, err := envelope.ReadSigners(management.Signers)
	if err != nil {
		return nil, fmt.Errorf("management.signers: %w", err)
	}
	profile, err := signed.Open(signers)
	if err != nil {
		return nil, err
	}
	doc, err := k.Parse(profile)
	if err != nil {
		return nil, err
	}
	return doc, k.follows(doc, 1)
}

// Reread checks the gateway's own file, which may keep its revision.
func (k *Keeper) Reread() (*schemas.Document, error) {
	doc, err := schemas.Read(k.file)
	if err != nil {
		return nil, err
	}
	return doc, k.follows(doc, 0)
}

func (k *Keeper) follows(doc *schemas.Document, step int64) error {
	running, status := k.Running().Gateway(), k.Status()
	switch next, highest := doc.Gateway(), max(status.Revision, status.Pending); {
	case doc.Kind() != running.Kind:
		return fmt.Errorf("it is of kind %s, and this gateway's is %s", doc.Kind(), running.Kind)
	case next.Name != running.Name:
		return fmt.Errorf("it is for %s, and this gateway is %s", next.Name, running.Name)
	case next.Revision < highest+step:
		return fmt.Errorf("its revision is %d, and the gateway has %d already", next.Revision, highest)
	}
	return nil
}
