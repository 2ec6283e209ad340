package main

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/internal/pki"
)

const caName = "ca"

func caCommand() *cobra.Command {
	dir := new(string)
	group := cli.Group("ca", "Make a small CA and its certificates, for a test bench", caInitCommand(dir), caIssueCommand(dir), caRevokeCommand(dir))
	group.PersistentFlags().StringVar(dir, "dir", "pki", "the CA's folder")
	return group
}

func caInitCommand(dir *string) *cobra.Command {
	return &cobra.Command{Use: "init", Short: "Make ca.crt and ca.key", Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error {
		if _, err := os.Stat(filepath.Join(*dir, caName+".crt")); err == nil {
			return fmt.Errorf("%s has a CA already", *dir)
		}
		if err := os.MkdirAll(*dir, 0o755); err != nil {
			return err
		}
		ca, err := pki.NewAuthority(*dir, caName)
		if err == nil {
			say(cmd, "wrote %s", ca.CertPath)
		}
		return err
	}}
}

// openCA also checks that a name stays inside the folder.
func openCA(dir, name string) (*pki.Authority, error) {
	if !filepath.IsLocal(name) || filepath.Base(name) != name {
		return nil, fmt.Errorf("%q cannot be a file's name; --common-name takes any text", name)
	}
	ca, err := pki.OpenAuthority(dir, caName)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: `frmcsctl ca init` makes it", err)
	}
	return ca, err
}

func caIssueCommand(dir *string) *cobra.Command {
	var subject pki.Subject
	var requestPath string
	cmd := &cobra.Command{Use: "issue NAME", Short: "Write NAME.crt and, without --request, NAME.key", Args: cobra.ExactArgs(1)}
	cmd.Flags().StringVar(&subject.CommonName, "common-name", "", "the certificate's name, if it is not NAME")
	cmd.Flags().StringSliceVar(&subject.Hosts, "host", nil, "a DNS name or IP address, which makes it a server's certificate too")
	cmd.Flags().StringVar(&requestPath, "request", "", "a certificate request in PEM, whose key and hosts are certified")
	cmd.Flags().StringVar(&subject.Responder, "ocsp", "", "the URL of the CA's OCSP responder")
	cmd.Flags().DurationVar(&subject.Validity, "validity", pki.Year, "how long it lasts")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ca, err := openCA(*dir, args[0])
		if err == nil && requestPath != "" {
			err = takeRequest(&subject, requestPath)
		}
		if err != nil {
			return err
		}
		subject.CommonName = cmp.Or(subject.CommonName, args[0])
		files, err := ca.IssueTo(args[0], subject)
		if err == nil {
			say(cmd, "wrote %s", strings.TrimSpace(files.Cert+" "+files.Key))
		}
		return err
	}
	return cmd
}

func takeRequest(subject *pki.Subject, path string) error {
	blocks, err := pki.ReadPEM(path)
	if err != nil {
		return err
	}
	if len(blocks) == 0 {
		return fmt.Errorf("%s holds no PEM certificate request", path)
	}
	request, err := x509.ParseCertificateRequest(blocks[0].Bytes)
	if err == nil {
		err = request.CheckSignature()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	subject.Key, subject.Hosts = request.PublicKey, append(subject.Hosts, request.DNSNames...)
	for _, address := range request.IPAddresses {
		subject.Hosts = append(subject.Hosts, address.String())
	}
	return nil
}

func caRevokeCommand(dir *string) *cobra.Command {
	return &cobra.Command{
		Use: "revoke NAME", Short: "Mark NAME.crt as revoked in ca.index, which `openssl ocsp` can serve", Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			ca, err := openCA(*dir, args[0])
			if err != nil {
				return err
			}
			return ca.Revoke(args[0])
		},
	}
}
