package voice

import (
	"encoding/json"
	"flag"
	"os"
	"regexp"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
)

var recordTo = flag.String("record", "", "write the history of a REC, which package workflows replays, to this file")

// hostAndBuild matches the members that would name the machine.
var hostAndBuild = regexp.MustCompile(`"(identity|name|normalName|buildId|binaryChecksum)":\s*"[^"]*(@|:[0-9a-f]{8}-)[^"]*"`)

func (d *domain) record(group schemas.SIPURI) {
	if *recordTo != "" {
		var answer struct{ History json.RawMessage }
		require.NoError(d.t, json.Unmarshal([]byte(hostAndBuild.ReplaceAllString(d.historyOf(group), `"$1":"recorded"`)), &answer))
		require.NoError(d.t, os.WriteFile(*recordTo, append(answer.History, '\n'), 0o600))
	}
}
