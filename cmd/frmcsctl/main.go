// Command frmcsctl checks profiles, plays an application, and operates a gateway.
package main

import "github.com/frmcs/frmcs/internal/cli"

func main() {
	cli.Main(cli.Group("frmcsctl", "Check FRMCS profiles, play an application, and operate a gateway",
		profileCommand(), schemaCommand(), credentialCommand(), caCommand(), appCommand(), voiceCommand(), transitionCommand(),
		statusCommand(), doctorCommand(), conformCommand()))
}
