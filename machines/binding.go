package machines

type (
	// BindingState is how far an application's local binding has come (FFFIS 9.1.12).
	BindingState string
	// BindingEvent moves a binding.
	BindingEvent string
)

// The binding's states and events.
const (
	Unregistered BindingState = "unregistered"
	Registered   BindingState = "registered"
	LocallyBound BindingState = "locallyBound"

	Register     BindingEvent = "register"
	OpenStream   BindingEvent = "openStream"
	LoseStream   BindingEvent = "loseStream"
	ClearContext BindingEvent = "clearContext"
)

// Binding follows TS 103 765-3 7.3.1 and 7.3.3.1.
var Binding = newTable("Binding", Unregistered, []row[BindingState, BindingEvent]{
	{Register, []BindingState{Unregistered}, Registered},
	{OpenStream, []BindingState{Registered, LocallyBound}, LocallyBound},
	{LoseStream, []BindingState{LocallyBound}, Registered},
	{ClearContext, []BindingState{Registered, LocallyBound}, Unregistered},
})
