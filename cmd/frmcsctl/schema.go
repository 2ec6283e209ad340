package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/internal/schemadoc"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func schemaCommand() *cobra.Command {
	source := &cobra.Command{
		Use: "cue [profile|fffis]", Short: "Print the CUE of the profiles, or of the FFFIS structures",
		ValidArgs: []string{"profile", "fffis"}, Args: cobra.MatchAll(cobra.MaximumNArgs(1), cobra.OnlyValidArgs),
		Run: func(cmd *cobra.Command, args []string) {
			text := schemas.ProfileSource()
			if slices.Contains(args, "fffis") {
				text = schemas.MessageSource()
			}
			say(cmd, "%s", strings.TrimSpace(text))
		},
	}
	var partial bool
	profile := &cobra.Command{Use: "json KIND", Short: "Print the JSON Schema of a kind of profile", Args: cobra.ExactArgs(1), ValidArgs: kindNames}
	profile.Flags().BoolVar(&partial, "partial", false, "require no field, for a fleet's base and the files on top of it")
	profile.RunE = func(cmd *cobra.Command, args []string) error {
		schema, err := schemadoc.Profile(schemas.Kind(args[0]), partial)
		if err != nil {
			return err
		}
		return sayJSON(cmd, schema)
	}
	api := &cobra.Command{Use: "openapi obapp|tsapp", Short: "Print an API as OpenAPI 3.1", Args: cobra.ExactArgs(1), ValidArgs: []string{"obapp", "tsapp"}}
	api.RunE = func(cmd *cobra.Command, args []string) error {
		doc, err := schemadoc.API(fffis.API(strings.ToLower(args[0])))
		if err != nil {
			return err
		}
		return sayJSON(cmd, doc)
	}
	return cli.Group("schema", "Export the schemas for other tools", source, profile, api)
}
