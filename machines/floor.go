package machines

type (
	// FloorState says whether somebody may talk in a voice call.
	FloorState string
	// FloorEvent moves the floor.
	FloorEvent string
)

// The floor's states and events.
const (
	FloorIdle     FloorState = "idle"
	FloorTaken    FloorState = "taken"
	FloorRevoking FloorState = "pendingRevoke"

	GrantFloor   FloorEvent = "grant"
	QueueRequest FloorEvent = "queue"
	DenyRequest  FloorEvent = "deny"
	PreemptFloor FloorEvent = "preempt"
	ReleaseFloor FloorEvent = "release"
	SilenceEnds  FloorEvent = "T1"
	TalkTimeEnds FloorEvent = "T2"
	GraceEnds    FloorEvent = "T3"
)

// Floor is the general floor control operation of TS 24.380 6.3.4, for one talker at a time.
var Floor = newTable("Floor", FloorIdle, []row[FloorState, FloorEvent]{
	{GrantFloor, []FloorState{FloorIdle}, FloorTaken},
	{DenyRequest, []FloorState{FloorIdle}, FloorIdle},
	{DenyRequest, []FloorState{FloorTaken}, FloorTaken},
	{DenyRequest, []FloorState{FloorRevoking}, FloorRevoking},
	{QueueRequest, []FloorState{FloorTaken}, FloorTaken},
	{QueueRequest, []FloorState{FloorRevoking}, FloorRevoking},
	{PreemptFloor, []FloorState{FloorTaken}, FloorRevoking},
	{TalkTimeEnds, []FloorState{FloorTaken}, FloorRevoking},
	{ReleaseFloor, []FloorState{FloorTaken, FloorRevoking}, FloorIdle},
	{SilenceEnds, []FloorState{FloorTaken}, FloorIdle},
	{GraceEnds, []FloorState{FloorRevoking}, FloorIdle},
})
