package machines

type (
	// SessionState is where a session stands at one gateway.
	SessionState string
	// SessionEvent moves a session.
	SessionEvent string
)

// The session's states and events.
const (
	Requested   SessionState = "requested"
	Inviting    SessionState = "inviting"
	Offered     SessionState = "offered"
	Established SessionState = "established"
	Releasing   SessionState = "releasing"
	Closed      SessionState = "closed"

	Invite    SessionEvent = "invite"
	Offer     SessionEvent = "offer"
	Establish SessionEvent = "establish"
	Fail      SessionEvent = "fail"
	Release   SessionEvent = "release"
	Released  SessionEvent = "released"
)

// Session follows TS 103 765-3 7.3.2.
var Session = newTable("Session", Requested, []row[SessionState, SessionEvent]{
	{Invite, []SessionState{Requested}, Inviting},
	{Offer, []SessionState{Requested}, Offered},
	{Establish, []SessionState{Inviting, Offered}, Established},
	{Fail, []SessionState{Requested, Inviting, Offered}, Closed},
	{Release, []SessionState{Established}, Releasing},
	{Released, []SessionState{Releasing}, Closed},
})
