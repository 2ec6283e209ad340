package main

import (
	"cmp"
	"crypto"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/internal/envelope"
	"github.com/frmcs/frmcs/internal/keystore"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func pushCommand() *cobra.Command {
	var at endpoint
	var v vault
	var key, to string
	var direct bool
	cmd := &cobra.Command{
		Use: "push FILE", Short: "Sign a profile, send it to its gateway, and report the result", Args: cobra.ExactArgs(1),
		Long: "A train's profile goes to the Trackside Gateway at --url, which passes it on to the train's management.remoteId.\n" +
			"A trackside's profile, or any with --direct, is for the gateway at --url itself.",
	}
	at.addFlags(cmd.Flags())
	cmd.Flags().StringVar(&key, "sign", "", "the signer's key: a PEM file, or keystore:NAME")
	cmd.Flags().StringVar(&v.path, "keystore", "keystore.json", "the signer's keystore")
	cmd.Flags().StringVar(&v.unlock, "unlock", "file:keystore.pass", "its passphrase, as file:PATH or env:NAME")
	cmd.Flags().StringVar(&to, "to", "", "the remote id of the train's management, if the profile changes it")
	cmd.Flags().BoolVar(&direct, "direct", false, "--url is the train itself, as in a depot")
	asJSON := cmd.Flags().Bool("json", false, "print the outcome as JSON")
	cli.Require(cmd, "sign")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		doc, err := readProfile(cmd, args[0], found)
		if err != nil {
			return err
		}
		profile, request := doc.Gateway(), operator.ProfileRequest{To: fffis.RemoteID(to)}
		switch {
		case profile == nil:
			return fmt.Errorf("%s is of kind %s, and only a gateway's profile can be pushed", args[0], doc.Kind())
		case direct || to != "" || profile.Kind == schemas.KindTrackside:
		case !profile.Manages(schemas.ManagementID):
			return fmt.Errorf("%s has no management.mcUser to be reached through: give --to, or --direct", args[0])
		default:
			request.To = profile.Management.RemoteID
		}
		signer, err := v.signer(key)
		if err == nil {
			request.Signed, err = envelope.Sign(doc.JSON(), signer)
		}
		if err != nil {
			return err
		}
		if request.To != "" || profile.Kind == schemas.KindTrackside {
			at.labGateway = "trackside-a"
		}
		return updateProfile(cmd, &at, request, *asJSON)
	}
	return cmd
}

func (v *vault) signer(key string) (crypto.Signer, error) {
	name, inKeystore := strings.CutPrefix(key, schemas.KeystoreScheme)
	if !inKeystore {
		return pki.ReadKey(key)
	}
	if err := checkUnlock(v.unlock); err != nil {
		return nil, err
	}
	keys, err := v.store().Signers(keystore.Name(name))
	if err != nil {
		return nil, err
	}
	return keys[0], nil
}

func reloadCommand() *cobra.Command {
	var at endpoint
	cmd := &cobra.Command{Use: "reload", Short: "Have a gateway read its own profile again, and report the result", Args: cobra.NoArgs}
	at.addFlags(cmd.Flags())
	asJSON := cmd.Flags().Bool("json", false, "print the outcome as JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return updateProfile(cmd, &at, operator.ProfileRequest{}, *asJSON)
	}
	return cmd
}

func updateProfile(cmd *cobra.Command, at *endpoint, request operator.ProfileRequest, asJSON bool) (verdict error) {
	gateway, err := at.operator()
	if err != nil {
		return err
	}
	outcome, err := gateway.UpdateProfile(cmd.Context(), request)
	if err != nil {
		return err
	}
	if outcome.Result != operator.Applied && outcome.Result != operator.Pending {
		verdict = found
	}
	switch {
	case asJSON:
		return cmp.Or(sayJSON(cmd, outcome), verdict)
	case verdict != nil:
		return fmt.Errorf("%s: %s: %s", cmp.Or(outcome.Node, string(request.To)), outcome.Result, outcome.Reason)
	case outcome.Result == operator.Pending:
		say(cmd, "%s: revision %d waits for the next start, because it changes %s", outcome.Node, outcome.Revision, strings.Join(outcome.Waiting, ", "))
	default:
		say(cmd, "%s: revision %d is in force", outcome.Node, outcome.Revision)
	}
	for _, app := range outcome.Ended {
		say(cmd, "%s was deregistered", app)
	}
	return nil
}
