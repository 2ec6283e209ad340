package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/internal/keystore"
	"github.com/frmcs/frmcs/internal/secret"
	"github.com/frmcs/frmcs/schemas"
)

// vault is the keystore that the flags name.
type vault struct{ path, unlock string }

func (v *vault) store() *keystore.Store {
	return secret.Store(schemas.Keystore{Path: v.path, Unlock: schemas.SecretRef(v.unlock)})
}

func credentialCommand() *cobra.Command {
	v := &vault{}
	group := cli.Group("credential", "Keep passwords and keys in a keystore",
		v.initCommand(), v.importCommand(), v.generateCommand(), v.rotateCommand(), v.listCommand(), v.removeCommand(), v.passphraseCommand())
	group.PersistentFlags().StringVar(&v.path, "keystore", "keystore.json", "the keystore")
	group.PersistentFlags().StringVar(&v.unlock, "unlock", "file:keystore.pass", "its passphrase, as file:PATH or env:NAME")
	group.PersistentPreRunE = func(*cobra.Command, []string) error { return checkUnlock(v.unlock) }
	return group
}

// checkUnlock does not repeat the value, which may be the passphrase itself.
func checkUnlock(ref string) error {
	if !strings.HasPrefix(ref, "file:") && !strings.HasPrefix(ref, "env:") {
		return errors.New("a passphrase is given as file:PATH or env:NAME, and never itself")
	}
	return nil
}

// ensurePassphrase fills a missing file with a random one.
func ensurePassphrase(cmd *cobra.Command, ref string) error {
	path, isFile := strings.CutPrefix(ref, "file:")
	if _, err := os.Stat(path); !isFile || !errors.Is(err, fs.ErrNotExist) {
		return checkUnlock(ref)
	}
	err := writeNew(path, []byte(rand.Text()+"\n"), 0o600)
	if err == nil {
		say(cmd, "wrote a random passphrase to %s", path)
	}
	return err
}

func (v *vault) initCommand() *cobra.Command {
	var tpm string
	cmd := &cobra.Command{Use: "init", Short: "Make an empty keystore, and its passphrase file if that is missing", Args: cobra.NoArgs}
	cmd.Flags().StringVar(&tpm, "tpm", "", "bind it to a TPM 2.0, such as /dev/tpmrm0")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if _, err := os.Stat(v.path); err == nil {
			return fmt.Errorf("%s exists already", v.path)
		}
		if tpm != "" {
			tpm, err = filepath.Abs(tpm)
		}
		if err == nil {
			err = ensurePassphrase(cmd, v.unlock)
		}
		if err == nil {
			err = v.store().Create(tpm)
		}
		if err == nil {
			say(cmd, "wrote %s", v.path)
		}
		return err
	}
	return cmd
}

func (v *vault) listCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{Use: "list", Short: "Show each entry's name, kind and last change", Args: cobra.NoArgs}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		entries, err := v.store().List()
		if err == nil && asJSON {
			return sayJSON(cmd, entries)
		}
		for _, entry := range entries {
			say(cmd, "%s  %-8s  %s", entry.Changed.Format(time.RFC3339), entry.Kind, entry.Name)
		}
		return err
	}
	return cmd
}

func (v *vault) removeCommand() *cobra.Command {
	return &cobra.Command{Use: "remove NAME", Short: "Delete an entry", Args: cobra.ExactArgs(1), RunE: func(_ *cobra.Command, args []string) error {
		return v.store().Remove(keystore.Name(args[0]))
	}}
}

func (v *vault) passphraseCommand() *cobra.Command {
	return &cobra.Command{
		Use: "passphrase REFERENCE", Short: "Encrypt the keystore under another passphrase; a missing file gets a random one", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := ensurePassphrase(cmd, args[0]); err != nil {
				return err
			}
			return v.store().ChangePassphrase(func() (string, error) { return secret.Read(schemas.SecretRef(args[0])) })
		},
	}
}
