package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/schemas"
)

// The exit codes of vet and diff, as diff(1) has them.
const found, trouble cli.ExitCode = 1, 2

func profileCommand() *cobra.Command {
	return cli.Group("profile", "Write, check, compare and send profiles", initCommand(), vetCommand(), showCommand(), diffCommand(), pushCommand(), reloadCommand())
}

// profileFiles takes each folder for the profiles in it. Windows shells leave patterns to the program.
func profileFiles(args []string) (paths []string, err error) {
	for _, arg := range args {
		entries, notFolder := os.ReadDir(arg)
		if notFolder != nil {
			matches, _ := filepath.Glob(arg)
			if _, err := os.Stat(arg); err == nil || len(matches) == 0 {
				matches = []string{arg}
			}
			paths = append(paths, matches...)
			continue
		}
		before := len(paths)
		for _, entry := range entries {
			if _, err := formatOf(entry.Name()); err == nil && !entry.IsDir() {
				paths = append(paths, filepath.Join(arg, entry.Name()))
			}
		}
		if len(paths) == before {
			return nil, fmt.Errorf("the folder %s has no profile", arg)
		}
	}
	return paths, nil
}

func vetCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{Use: "vet FILE|FOLDER...", Short: "Check profiles, each and against one another; exit with 1 if any has a fault", Args: cobra.MinimumNArgs(1)}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a verdict for each file, as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) (outcome error) {
		paths, err := profileFiles(args)
		if err != nil {
			return err
		}
		verdicts := schemas.VetAll(paths)
		if slices.ContainsFunc(verdicts, func(v schemas.Verdict) bool { return len(v.Problems) > 0 }) {
			outcome = found
		}
		if asJSON {
			return cmp.Or(sayJSON(cmd, verdicts), outcome)
		}
		// A fault in a base would otherwise be told once for each train.
		told := map[schemas.Problem]bool{}
		for _, verdict := range verdicts {
			if verdict.IsBase {
				say(cmd, "%s: a base, checked through the profiles on top of it", verdict.File)
			} else if len(verdict.Problems) == 0 {
				say(cmd, "%s: a valid %s profile", verdict.File, verdict.Kind)
			}
			for _, problem := range verdict.Problems {
				if !told[problem] {
					cmd.PrintErrln(problem)
				}
				told[problem] = true
			}
		}
		return outcome
	}
	return cmd
}

// readProfile prints a profile's faults as vet does.
func readProfile(cmd *cobra.Command, path string, code cli.ExitCode) (*schemas.Document, error) {
	doc, err := schemas.Read(path)
	if err != nil {
		cmd.PrintErrln(err)
		return nil, code
	}
	return doc, nil
}

func showCommand() *cobra.Command {
	var name string
	var asJSON bool
	cmd := &cobra.Command{Use: "show FILE", Short: "Print a profile on top of its base, with its application files and its defaults", Args: cobra.ExactArgs(1)}
	cmd.Flags().StringVar(&name, "format", "", "cue, yaml or json, if not the file's own")
	cmd.Flags().BoolVar(&asJSON, "json", false, "the same as --format json")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		doc, err := readProfile(cmd, args[0], found)
		if err != nil {
			return err
		}
		if asJSON {
			name = string(jsonFormat)
		}
		to, err := formatOf("." + cmp.Or(name, args[0]))
		if err != nil {
			return err
		}
		text, err := to.fromJSON(doc.JSON())
		if err == nil {
			_, err = cmd.OutOrStdout().Write(text)
		}
		return err
	}
	return cmd
}

func diffCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{Use: "diff OLD NEW", Short: "List the fields that differ; exit with 1 if any does, and with 2 for a profile with a fault", Args: cobra.ExactArgs(2)}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) (outcome error) {
		old, oldErr := readProfile(cmd, args[0], trouble)
		next, nextErr := readProfile(cmd, args[1], trouble)
		if err := cmp.Or(oldErr, nextErr); err != nil {
			return err
		}
		changes := append([]schemas.Change{}, old.Diff(next)...)
		if len(changes) > 0 {
			outcome = found
		}
		if asJSON {
			return cmp.Or(sayJSON(cmd, changes), outcome)
		}
		for _, change := range changes {
			switch {
			case change.Old == nil:
				say(cmd, "+ %s: %s", change.Field, change.New)
			case change.New == nil:
				say(cmd, "- %s: %s", change.Field, change.Old)
			default:
				say(cmd, "~ %s: %s -> %s", change.Field, change.Old, change.New)
			}
		}
		return outcome
	}
	return cmd
}
