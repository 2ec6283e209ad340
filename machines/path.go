package machines

type (
	// PathState is how well a multipath datapath answers.
	PathState string
	// PathEvent moves a datapath.
	PathEvent string
)

// The datapath's states and events.
const (
	PathProbing PathState = "probing"
	PathUp      PathState = "up"
	PathLossy   PathState = "lossy"
	PathDown    PathState = "down"

	PathAnswers   PathEvent = "answer"
	PathDegrades  PathEvent = "degrade"
	PathRecovers  PathEvent = "recover"
	PathGoesQuiet PathEvent = "silence"
)

// Path is ours: TS 103 765-1 5.3.5 leaves open how availability is detected.
var Path = newTable("Datapath", PathProbing, []row[PathState, PathEvent]{
	{PathAnswers, []PathState{PathProbing, PathDown}, PathUp},
	{PathDegrades, []PathState{PathUp}, PathLossy},
	{PathRecovers, []PathState{PathLossy}, PathUp},
	{PathGoesQuiet, []PathState{PathProbing, PathUp, PathLossy}, PathDown},
})
