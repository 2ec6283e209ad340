// Command frmcsctl checks profiles, plays an application, and operates a gateway.
package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/schemas"
)

func main() {
	cli.Main(cli.Group("frmcsctl", "Check FRMCS profiles, play an application, and operate a gateway",
		cli.Group("profile", "Work with profiles", vetCommand()), credentialCommand(), caCommand(), appCommand(), transitionCommand(),
		statusCommand(), doctorCommand(), conformCommand()))
}

func vetCommand() *cobra.Command {
	return &cobra.Command{
		Use: "vet FILE...", Short: "Check profiles; each fault is named by file, line and field", Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) (verdict error) {
			for _, path := range paths {
				if kind, err := schemas.Vet(path); err != nil {
					cmd.PrintErrln(err)
					verdict = cli.ExitCode(1)
				} else {
					fmt.Printf("%s: a valid %s profile\n", path, kind)
				}
			}
			return verdict
		},
	}
}
