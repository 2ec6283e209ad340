package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/internal/rest"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func statusCommand() *cobra.Command {
	var at endpoint
	var node string
	var asJSON bool
	cmd := &cobra.Command{Use: "status", Short: "Show a gateway's radios, domains, applications, sessions and paths", Args: cobra.NoArgs}
	at.addFlags(cmd.Flags())
	cmd.Flags().StringVar(&node, "node", "onboard", "with --lab, the gateway or Multipath Gateway")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the operator API's answer, which also has the counters")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := at.fillInNode(node); err != nil {
			return err
		}
		desk, err := at.operator()
		if err != nil {
			return err
		}
		answer, err := rest.Fetch[json.RawMessage](cmd.Context(), desk.Client, http.MethodGet, operator.StatusPath, nil)
		if err != nil {
			return err
		}
		if asJSON {
			return sayJSON(cmd, answer)
		}
		var status struct {
			operator.Status
			Clients []operator.MultipathClient `json:"clients"`
		}
		if err := json.Unmarshal(answer, &status); err != nil {
			return fmt.Errorf("read the status: %w", err)
		}
		if status.Clients != nil {
			say(cmd, "%s is a Multipath Gateway. Trains: %d\n", printable(status.Node), len(status.Clients))
			printTrains(cmd.OutOrStdout(), status.Clients)
			return nil
		}
		say(cmd, "%s is served by %s\n", printable(status.Node), printable(string(status.ServingDomain)))
		for _, section := range []func(operator.Status) *table{profileOf, radiosOf, domainsOf, transitionsOf, applicationsOf, sessionsOf, pathsOf} {
			section(status.Status).print(cmd.OutOrStdout())
		}
		return nil
	}
	return cmd
}

func (e *endpoint) fillInNode(name string) error {
	if e.labDir == "" {
		return nil
	}
	lab, err := manifest.Read(e.labDir)
	if err != nil {
		return err
	}
	all := maps.Clone(lab.Gateways)
	maps.Copy(all, lab.MultipathGateways)
	gateway, err := manifest.Lookup("gateway", all, name)
	e.fillIn(gateway, lab.Operator)
	return err
}

func yes(set bool) string { return map[bool]string{true: "yes", false: "no"}[set] }

func profileOf(status operator.Status) *table {
	t, profile := newTable("REVISION", "PUSHED", "PENDING", "DROPPED"), status.Profile
	pending := ""
	if profile.Pending != 0 {
		pending = strconv.FormatInt(profile.Pending, 10)
	}
	t.add(strconv.FormatInt(profile.Revision, 10), yes(profile.Pushed), pending, profile.Dropped)
	return t
}

func radiosOf(status operator.Status) *table {
	t := newTable("RADIO", "STATE", "SERVING", "DOMAIN", "ADDRESSES")
	for _, radio := range status.Radios {
		t.add(radio.Name, radio.State, yes(radio.Serving), string(radio.PLMN), listed(slices.Concat(radio.Addresses, radio.HomeRoutedAddresses)))
	}
	return t
}

// domainsOf lists the domains in which the gateway has anything.
func domainsOf(status operator.Status) *table {
	type usage struct{ radios, users, sessions int }
	domains := map[fffis.PLMN]*usage{status.ServingDomain: {}}
	in := func(plmn fffis.PLMN) *usage {
		domains[plmn] = cmp.Or(domains[plmn], &usage{})
		return domains[plmn]
	}
	for _, radio := range status.Radios {
		in(radio.PLMN).radios++
	}
	for _, app := range status.Applications {
		for _, user := range app.Users {
			if user.State == string(machines.UserReady) {
				in(user.PLMN).users++
			}
		}
		for _, session := range app.Sessions {
			in(session.PLMN).sessions++
		}
	}
	delete(domains, "")
	t := newTable("DOMAIN", "SERVING", "RADIOS", "MC USERS", "SESSIONS")
	for _, plmn := range slices.Sorted(maps.Keys(domains)) {
		u := domains[plmn]
		t.add(string(plmn), yes(plmn == status.ServingDomain), strconv.Itoa(u.radios), strconv.Itoa(u.users), strconv.Itoa(u.sessions))
	}
	return t
}

func transitionsOf(status operator.Status) *table {
	t := newTable("TRANSITION", "TO", "STATE", "PROBLEM")
	for _, transition := range status.Transitions {
		t.add(strconv.Itoa(transition.Number), string(transition.PLMN), string(transition.State), transition.Error)
	}
	return t
}

func applicationsOf(status operator.Status) *table {
	t := newTable("APPLICATION", "BINDING", "MC USERS", "SESSIONS", "WAITING EVENTS", "PROBLEM")
	for _, app := range status.Applications {
		var users []string
		for _, user := range app.Users {
			users = append(users, fmt.Sprintf("%s:%s", user.PLMN, user.State))
		}
		t.add(string(app.StaticID), app.Binding, listed(users), strconv.Itoa(len(app.Sessions)), strconv.Itoa(app.WaitingEvents), app.Problem)
	}
	return t
}

func sessionsOf(status operator.Status) *table {
	t := newTable("SESSION", "APPLICATION", "REMOTE", "STATE", "DOMAIN", "TUNNEL")
	for _, app := range status.Applications {
		for _, session := range app.Sessions {
			tunnel := ""
			if session.Local.IsValid() {
				tunnel = fmt.Sprintf("%s - %s", session.Local, session.Peer)
			}
			t.add(string(session.SessionID), string(app.StaticID), string(session.RemoteID), session.State, string(session.PLMN), tunnel)
		}
	}
	return t
}

var pathColumns = []string{"DATAFLOW", "PROTOCOL", "METHOD", "PATH", "STATE", "ROUND TRIP", "LOSS", "PACKETS"}

func (t *table) addPaths(owner string, flow operator.Dataflow) {
	terms := []string{owner, string(flow.Category), string(flow.Protocol), string(flow.Method)}
	if len(flow.Paths) == 0 {
		t.add(append(terms, "", "", "", "", "")...)
	}
	for _, path := range flow.Paths {
		figures := []string{path.Name, string(path.State), fmt.Sprintf("%.1f ms", path.RoundTrip), fmt.Sprintf("%.1f%%", 100*path.Loss), strconv.FormatUint(path.Packets, 10)}
		t.add(slices.Concat(terms, figures)...)
	}
}

func pathsOf(status operator.Status) *table {
	t := newTable(append([]string{"DOMAIN"}, pathColumns...)...)
	for _, flow := range status.Dataflows {
		t.addPaths(string(flow.Domain), flow)
	}
	return t
}

func printTrains(out io.Writer, trains []operator.MultipathClient) {
	t := newTable(append([]string{"TRAIN"}, pathColumns...)...)
	for _, train := range trains {
		for _, flow := range train.Dataflows {
			t.addPaths(train.Name, flow)
		}
	}
	t.print(out)
}
