// Command frmcs runs the FRMCS roles, the lab and the demo.
package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/internal/demo"
	"github.com/frmcs/frmcs/workers/domain"
	"github.com/frmcs/frmcs/workers/mpgateway"
	"github.com/frmcs/frmcs/workers/onboard"
	"github.com/frmcs/frmcs/workers/trackside"
)

func main() {
	cli.Main(cli.Group("frmcs", "FRMCS gateways, a reference Service Domain, and a lab to try them in",
		roleCommand("onboard", "Run the On-Board FRMCS; SIGTERM does Close of Operation", true, onboard.Run),
		roleCommand("trackside", "Run a Trackside Gateway; SIGTERM deregisters its applications", true, trackside.Run),
		roleCommand("mpgateway", "Run a Multipath Gateway", true, mpgateway.Run),
		roleCommand("domain", "Run the reference Service Domain; with voice, --state keeps its emergency calls through a restart", false, domain.Run),
		clusterCommand(), labCommand(), demoCommand()))
}

func demoCommand() *cobra.Command {
	var keep bool
	var capture string
	cmd := &cobra.Command{
		Use: "demo [" + strings.Join(demo.Names(), "|") + "]", Short: "Play a scenario in a lab of its own, and check each outcome", Args: cobra.MaximumNArgs(1), ValidArgs: demo.Names(),
		RunE: func(cmd *cobra.Command, args []string) error {
			return demo.Run(cmd.Context(), append(args, demo.Default)[0], keep, capture, cmd.OutOrStdout())
		},
	}
	cmd.Flags().BoolVar(&keep, "keep", false, "leave the lab up afterwards, for the Temporal UI")
	cmd.Flags().StringVar(&capture, "pcap", "", captureHelp)
	return cmd
}
