package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/internal/doctor"
)

func doctorCommand() *cobra.Command {
	var profile string
	var asJSON bool
	cmd := &cobra.Command{
		Use: "doctor", Short: "Check that this host can run a role, and say how to fix what it lacks", Args: cobra.NoArgs,
		Long: "Check TUN, capabilities and the clock and, with --profile, the role's interfaces, ports, certificates and modems.\nRun it on the role's host, with the role's rights.",
	}
	cmd.Flags().StringVar(&profile, "profile", "", "the role's profile")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the findings as JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		findings := doctor.Examine(cmd.Context(), profile)
		if asJSON {
			err = sayJSON(cmd, findings)
		} else {
			for _, finding := range findings {
				say(cmd, "%-5s %-12s %s", finding.Verdict, finding.Check, printable(finding.Detail))
				if finding.Fix != "" {
					say(cmd, "%18s fix: %s", "", printable(finding.Fix))
				}
			}
		}
		if err == nil && slices.ContainsFunc(findings, func(f doctor.Finding) bool { return f.Verdict == doctor.Fail }) {
			return cli.ExitCode(1)
		}
		return err
	}
	return cmd
}
