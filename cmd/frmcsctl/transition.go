package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func transitionCommand() *cobra.Command {
	var at endpoint
	var wait bool
	cmd := &cobra.Command{Use: "transition PLMN", Short: "Send a train the Network Transition Trigger", Args: cobra.ExactArgs(1)}
	at.addFlags(cmd.Flags())
	cmd.Flags().BoolVar(&wait, "wait", true, "return only when the transition has ended")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		train, err := at.operator()
		if err != nil {
			return err
		}
		transition, err := train.Trigger(cmd.Context(), fffis.PLMN(args[0]))
		if err == nil && wait {
			transition, err = train.Await(cmd.Context(), transition)
		}
		switch {
		case err != nil:
			return err
		case transition.State == operator.Failed:
			return fmt.Errorf("the train stays where it is: %s", transition.Error)
		case transition.State == operator.NotNeeded:
			fmt.Printf("%s serves the train already\n", transition.PLMN)
		default:
			fmt.Printf("transition %d to %s: %s\n", transition.Number, transition.PLMN, transition.State)
		}
		return nil
	}
	return cmd
}

func (e *endpoint) operator() (operator.Client, error) {
	if e.labDir != "" {
		lab, err := manifest.Read(e.labDir)
		if err != nil {
			return operator.Client{}, err
		}
		e.fillIn(lab.Gateways[cmp.Or(e.labGateway, "onboard")], lab.Operator)
	}
	if err := e.check(); err != nil {
		return operator.Client{}, err
	}
	return operator.New(e.url, e.ca, e.Cert, e.Key)
}
