package machines

type (
	// RadioState is where a radio module stands with a transport domain.
	RadioState string
	// RadioEvent moves a radio module.
	RadioEvent string
)

// The radio's states and events.
const (
	RadioOff        RadioState = "off"
	RadioSearching  RadioState = "searching"
	RadioRegistered RadioState = "registered"
	RadioConnected  RadioState = "connected"

	SelectNetwork   RadioEvent = "selectNetwork"
	RegisterRadio   RadioEvent = "registered"
	EstablishPath   RadioEvent = "establishPath"
	LoseCoverage    RadioEvent = "loseCoverage"
	DeregisterRadio RadioEvent = "deregister"
)

// Radio follows TS 103 765-1 6.1 to 6.5.
var Radio = newTable("Radio", RadioOff, []row[RadioState, RadioEvent]{
	{SelectNetwork, []RadioState{RadioOff, RadioSearching, RadioRegistered, RadioConnected}, RadioSearching},
	{RegisterRadio, []RadioState{RadioSearching}, RadioRegistered},
	{EstablishPath, []RadioState{RadioRegistered, RadioConnected}, RadioConnected},
	{LoseCoverage, []RadioState{RadioRegistered, RadioConnected}, RadioSearching},
	{DeregisterRadio, []RadioState{RadioOff, RadioSearching, RadioRegistered, RadioConnected}, RadioOff},
})
