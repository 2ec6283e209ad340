// Package workflows is the procedures of TS 103 765-3 clause 7, TS 103 765-4 clause 6 and TS 103 765-1 5.3.7, as Temporal workflows.
//
// Three workflows live long: the gateway, each application and each session. The first two only
// decide which procedure is due and run it as a child, so that most changes to a procedure
// concern no running history. A change to any workflow needs workflow.GetVersion.
//
// The exported names serve the workers of this module. They take internal types and are not for other programs.
package workflows

import (
	"fmt"
	"strings"

	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// title is a procedure's name, which is its workflow type, and its clause.
type title struct{ name, clause string }

// procedure has a title on each side where it exists.
type procedure struct{ onboard, trackside title }

func both(name, onboard, trackside string) procedure {
	return procedure{title{name, onboard}, title{name, trackside}}
}

func onboardOnly(name, clause string) procedure { return procedure{onboard: title{name, clause}} }

// multipathClauses are those of TS 103 765-1.
const multipathClauses = "5.3.7."

var (
	gatewayLife     = procedure{title{"On-Board FRMCS", "7.1"}, title{"FRMCS Trackside Gateway", "6"}}
	applicationLife = procedure{title{"OBapp Application Context", "7.3"}, title{"TSapp Application Context", "6.3"}}

	startOfOperation = procedure{title{"FRMCS Start of Operation", "7.1.1"}, title{"MC Service Client IP assignment", "6.2.1"}}
	closeOfOperation = procedure{title{"FRMCS Close of Operation", "7.1.2"}, title{"Gateway-initiated deregistration", "6.3.1.3"}}
	reacquisition    = both("Transport domain reacquisition", "7.1.1", "6.2.1")
	interDomain      = onboardOnly("Inter-FRMCS Domain Transition", "7.1.3.1")
	fromGSMR         = onboardOnly("GSM-R to FRMCS transition", "7.1.4.1")
	furtherRadios    = onboardOnly("Registration of further radio modules", "7.1.1")

	discovery   = onboardOnly("FRMCS Multipath discovery", multipathClauses+"1")
	selection   = onboardOnly("FRMCS Multipath datapath selection", multipathClauses+"2")
	negotiation = onboardOnly("FRMCS Multipath capability negotiation", multipathClauses+"3")
	fallback    = onboardOnly("FRMCS Multipath fallback", multipathClauses+"5")
	cleanup     = onboardOnly("FRMCS Multipath cleanup", multipathClauses+"6")

	readiness           = procedure{title{"MC Client readiness", "7.2.2"}, title{"MC Service Client readiness", "6.2.2"}}
	teardown            = procedure{title{"MC Client teardown", "7.2.4"}, title{"MC Service Client teardown", "6.2.3"}}
	clearance           = both("Application Context clearance", "7.2.5", "6.2.4")
	deregistration      = both("Application-initiated deregistration", "7.3.1.2", "6.3.1.2")
	retirement          = onboardOnly("MC User deregistration", "7.3.2.2")
	communicationEnd    = both("Ongoing communication release", "7.2.6", "6.2.5")
	transitionReadiness = onboardOnly("MC Client readiness for network transition", "7.2.3")
	transitionTypeI     = onboardOnly("Domain transition: Type I or III application", "7.1.3.2")
	transitionTypeII    = onboardOnly("Domain transition: Type II application", "7.1.3.3")
	transitionTypeIV    = onboardOnly("Domain transition: Type IV application", "7.1.3.4")

	initiation = both("Session initiation", "7.3.2.1", "6.3.2.1")
	invitation = both("Incoming session invite", "7.3.2.3", "6.3.2.3")

	// These run as steps of the workflows above.
	registration      = both("Application registration", "7.3.1.1", "6.3.1.1")
	streamOpening     = both("Opening the notification event stream", "7.3.3.1", "6.3.3.1")
	subscription      = onboardOnly("Change of subscriptions", "7.3.3")
	termination       = both("Session termination", "7.3.2.2", "6.3.2.2")
	response          = both("Incoming session response", "7.3.2.4", "6.3.2.4")
	remoteTermination = both("Session termination by the peer", "7.3.2.5", "6.3.2.5")
)

// Updates and signals that are no procedure of the standards.
const (
	recoveryUpdate = "Recovery after a restart"
	triggerUpdate  = "Network Transition Trigger"
	followUpdate   = "Follow the MC user"
	movedUpdate    = "Peer media moved"
	replaceUpdate  = "Replace the dialog"

	closeSignal        = "close"
	radioSignal        = "radio changed"
	transportSignal    = "radios committed"
	gatewayLostSignal  = "Multipath Gateway lost"
	orderSignal        = "order"
	replySignal        = "order carried out"
	streamLostSignal   = "event stream lost"
	overflowSignal     = "event queue full"
	userLostSignal     = "MC user lost"
	serviceSignal      = "service wanted"
	sessionEndedSignal = "session ended"
	dialogEndedSignal  = "dialog ended"
)

// Registry is a worker, a replayer or a test environment.
type Registry interface {
	RegisterWorkflowWithOptions(workflow any, options workflow.RegisterOptions)
}

// Register adds one side's workflows.
func Register(r Registry, api fffis.API) {
	add(r, api, gatewayLife, runGateway)
	add(r, api, applicationLife, runApplication)
	add(r, api, initiation, initiateSession)
	add(r, api, invitation, offerSession)
	add(r, api, clearance, clearContext)
	add(r, api, startOfOperation, startOperation)
	add(r, api, closeOfOperation, closeOperation)
	add(r, api, reacquisition, startOperation)
	add(r, api, interDomain, crossBorder)
	add(r, api, fromGSMR, leaveGSMR)
	add(r, api, furtherRadios, registerFurtherRadios)
	add(r, api, discovery, discoverGateway)
	add(r, api, selection, selectDatapaths)
	add(r, api, negotiation, negotiate)
	add(r, api, fallback, fallBack)
	add(r, api, cleanup, cleanUp)
	add(r, api, readiness, makeClientReady)
	add(r, api, teardown, tearClientDown)
	add(r, api, deregistration, deregisterApplication)
	add(r, api, retirement, retireUser)
	add(r, api, communicationEnd, vacateRadio)
	add(r, api, transitionReadiness, makeClientReadyAfterGSMR)
	add(r, api, transitionTypeI, transitionInteroperable)
	add(r, api, transitionTypeII, transitionRegional)
	add(r, api, transitionTypeIV, transitionHomeRouted)
	add(r, api, profileUpdate, updateProfile)
	add(r, api, profileDelivery, deliverProfile)
	add(r, api, withdrawal, withdrawApplications)
	add(r, api, certificateLife, keepCertificate)
	add(r, api, certificateOrder, orderCertificate)
}

func add[In, Out any](r Registry, api fffis.API, p procedure, run func(workflow.Context, In) (Out, error)) {
	if name := p.at(api).name; name != "" {
		r.RegisterWorkflowWithOptions(run, workflow.RegisterOptions{Name: name})
	}
}

func pick[T any](api fffis.API, onboard, trackside T) T {
	if api == fffis.OBapp {
		return onboard
	}
	return trackside
}

func (p procedure) at(api fffis.API) title { return pick(api, p.onboard, p.trackside) }

// summary is what the Temporal UI shows above a workflow.
func (p procedure) summary(api fffis.API) string {
	standard, clause := pick(api, "TS 103 765-3", "TS 103 765-4"), p.at(api).clause
	if strings.HasPrefix(clause, multipathClauses) {
		standard = "TS 103 765-1"
	}
	return standard + " clause " + clause
}

// step is what the Temporal UI shows beside an activity or a timer.
func (t title) step(number, text string) string {
	return fmt.Sprintf("%s step %s: %s", t.clause, number, text)
}

func applicationID(settings state.Settings, app fffis.StaticID) string {
	return settings.Node + ".application." + string(app)
}

func sessionID(settings state.Settings, id fffis.SessionID) string {
	return settings.Node + ".session." + string(id)
}
