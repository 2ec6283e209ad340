package main

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/internal/conform"
	"github.com/frmcs/frmcs/schemas"
)

func conformCommand() *cobra.Command {
	var p player
	var target conform.Target
	var asJSON bool
	cmd := &cobra.Command{
		Use: "conform", Short: "Check any OBapp or TSapp against the FFFIS, and report by clause", Args: cobra.NoArgs,
		Long: "Check any OBapp or TSapp against UIC FFFIS-7950, and report by clause.\nIt registers as the application, which ends the sessions that the application has.",
	}
	p.addFlags(cmd.Flags())
	cobra.CheckErr(cmd.Flags().MarkHidden("dynamic-id"))
	cmd.Flags().StringVar((*string)(&p.category), "category", "", `the communicationCategory (default "default", or the lab application's)`)
	cmd.Flags().StringVar((*string)(&target.Remote), "remote", "", "the remoteId of an application that accepts sessions")
	cmd.Flags().BoolVar(&target.Incoming, "incoming", false, "also wait for a session from another application, and accept it")
	cmd.Flags().DurationVar(&target.Patience, "timeout", 40*time.Second, "how long one check may take")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the report as JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := p.aim(&target); err != nil {
			return err
		}
		report, err := conform.Run(cmd.Context(), target)
		if err == nil && asJSON {
			err = sayJSON(cmd, report)
		} else if err == nil {
			printReport(cmd, report)
		}
		if err == nil && report.Count(conform.Fail) > 0 {
			return cli.ExitCode(1)
		}
		return err
	}
	return cmd
}

func (p *player) aim(target *conform.Target) (err error) {
	if err := p.complete(); err != nil {
		return err
	}
	if p.tuple.AppCategory == "" || p.tuple.StaticID == "" {
		return errors.New("give --app-category and --static-id")
	}
	if p.address != "" {
		if target.Address, err = p.localAddress(); err != nil {
			return err
		}
	}
	target.Root, target.Tuple, target.Category = p.url, p.tuple, cmp.Or(p.category, schemas.DefaultCategory)
	target.TLS, err = client.LoadTLS(p.ca, p.Cert, p.Key)
	return err
}

func printReport(cmd *cobra.Command, report conform.Report) {
	t := newTable("CLAUSE", "VERDICT", "CHECK")
	for _, result := range report.Results {
		text := result.Check
		if result.Detail != "" {
			text += ": " + result.Detail
		}
		t.add(result.Clause, strings.Replace(string(result.Verdict), string(conform.Fail), "FAIL", 1), text)
	}
	t.print(cmd.OutOrStdout())
	say(cmd, "%s: %d passed, %d failed, %d skipped", report.API, report.Count(conform.Pass), report.Count(conform.Fail), report.Count(conform.Skipped))
}
