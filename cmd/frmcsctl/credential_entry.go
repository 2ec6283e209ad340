package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/frmcs/frmcs/internal/keystore"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/internal/secret"
)

const maxCredentialSize = 64 << 10

// kindOf is empty for a name that the keystore lacks.
func (v *vault) kindOf(name keystore.Name) (keystore.Kind, error) {
	entries, err := v.store().List()
	if i := slices.IndexFunc(entries, func(e keystore.Entry) bool { return e.Name == name }); i >= 0 {
		return entries[i].Kind, nil
	}
	return "", err
}

func (v *vault) requireNew(name keystore.Name) error {
	kind, err := v.kindOf(name)
	if kind != "" {
		return fmt.Errorf("the keystore has %s already: `frmcsctl credential rotate` replaces it", name)
	}
	return err
}

const fromUsage = "a file with the password or the PEM private key, in place of standard input"

func (v *vault) importCommand() *cobra.Command {
	var from string
	cmd := &cobra.Command{Use: "import NAME", Short: "Add a password or a private key", Args: cobra.ExactArgs(1)}
	cmd.Flags().StringVar(&from, "from", "", fromUsage)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := v.requireNew(keystore.Name(args[0])); err != nil {
			return err
		}
		return v.take(cmd, keystore.Name(args[0]), from)
	}
	return cmd
}

func (v *vault) take(cmd *cobra.Command, name keystore.Name, from string) error {
	data, err := readCredential(cmd, from)
	if err != nil {
		return err
	}
	text, err := secret.Text(data)
	if err != nil {
		return err
	}
	if !strings.Contains(text, "-----BEGIN ") {
		return v.store().SetPassword(name, text)
	}
	key, err := pki.KeyIn(pki.Blocks([]byte(text)))
	if err != nil {
		return err
	}
	return v.store().Import(name, key)
}

func readCredential(cmd *cobra.Command, from string) ([]byte, error) {
	input := os.Stdin
	if from != "" {
		var err error
		if input, err = os.Open(from); err != nil {
			return nil, err
		}
		defer input.Close()
	}
	if term.IsTerminal(int(input.Fd())) {
		cmd.PrintErr("Password: ")
		defer cmd.PrintErrln()
		return term.ReadPassword(int(input.Fd()))
	}
	return io.ReadAll(io.LimitReader(input, maxCredentialSize))
}

// applicant is whom a certificate request is for.
type applicant struct {
	commonName string
	hosts      []string
}

func (a *applicant) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&a.commonName, "common-name", "", "the name in the certificate request, if it is not NAME")
	cmd.Flags().StringSliceVar(&a.hosts, "host", nil, "a DNS name or IP address for the certificate request")
}

func (v *vault) generate(cmd *cobra.Command, name keystore.Name, a applicant) error {
	key, err := v.store().Generate(name)
	if err != nil {
		return err
	}
	request, err := pki.Request(key, cmp.Or(a.commonName, string(name)), a.hosts)
	if err == nil {
		_, err = cmd.OutOrStdout().Write(pki.Encode(pki.RequestBlock, request))
	}
	return err
}

func (v *vault) generateCommand() *cobra.Command {
	var a applicant
	cmd := &cobra.Command{Use: "generate NAME", Short: "Make a key inside the keystore, and print its certificate request", Args: cobra.ExactArgs(1)}
	a.addFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := v.requireNew(keystore.Name(args[0])); err != nil {
			return err
		}
		return v.generate(cmd, keystore.Name(args[0]), a)
	}
	return cmd
}

func (v *vault) rotateCommand() *cobra.Command {
	var a applicant
	var from string
	cmd := &cobra.Command{Use: "rotate NAME", Short: "Replace a password as import reads one, or a key as generate makes one", Args: cobra.ExactArgs(1)}
	a.addFlags(cmd)
	cmd.Flags().StringVar(&from, "from", "", fromUsage)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		name := keystore.Name(args[0])
		switch kind, err := v.kindOf(name); {
		case kind == "":
			return cmp.Or(err, fmt.Errorf("the keystore has no %q: %w", name, keystore.ErrAbsent))
		case kind == keystore.KeyKind && from == "":
			return v.generate(cmd, name, a)
		}
		return v.take(cmd, name, from)
	}
	return cmd
}
