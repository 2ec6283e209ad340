package machines

type (
	// MCUserState is where one MC user stands in one Service Domain.
	MCUserState string
	// MCUserEvent moves an MC user.
	MCUserEvent string
)

// The MC user's states and events. A user who is moving is still served over the old path.
const (
	UserIdle         MCUserState = "idle"
	UserRegistering  MCUserState = "registering"
	UserReady        MCUserState = "ready"
	UserMoving       MCUserState = "moving"
	UserLost         MCUserState = "lost"
	UserDeregistered MCUserState = "deregistered"

	RegisterUser   MCUserEvent = "register"
	AuthoriseUser  MCUserEvent = "authorised"
	LoseUser       MCUserEvent = "lose"
	DeregisterUser MCUserEvent = "deregister"
)

// MCUser follows TS 103 765-2 6.1, 6.3 and 6.4.
var MCUser = newTable("MC user", UserIdle, []row[MCUserState, MCUserEvent]{
	{RegisterUser, []MCUserState{UserIdle, UserLost, UserRegistering}, UserRegistering},
	{RegisterUser, []MCUserState{UserReady, UserMoving}, UserMoving},
	{AuthoriseUser, []MCUserState{UserRegistering, UserMoving}, UserReady},
	{LoseUser, []MCUserState{UserRegistering, UserReady, UserMoving}, UserLost},
	{DeregisterUser, []MCUserState{UserIdle, UserRegistering, UserReady, UserMoving, UserLost}, UserDeregistered},
})
