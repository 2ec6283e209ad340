package floor

import (
	"encoding/hex"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
)

var samples = []Message{
	{Kind: Request, SSRC: 1, Priority: 5}, {Kind: Request}, {Kind: Granted, Duration: 30, Priority: 9, TalkerSSRC: 7},
	{Kind: Taken, WantsAck: true, Talker: "sip:a@b", Alias: "sip:driver@b", Sequence: 3, TalkerSSRC: 7}, {Kind: Deny, Cause: QueueFull}, {Kind: Release},
	{Kind: Idle, Sequence: 4}, {Kind: Revoke, Cause: Preempted}, {Kind: PositionRequest}, {Kind: PositionInfo, Position: 2, Priority: 9},
	{Kind: Ack, Acknowledged: Release, FromServer: true},
}

func TestMessagesComeBackAsTheyWereWritten(t *testing.T) {
	receiverReport := []byte{0x80, 201, 0, 1, 0, 0, 0, 1}
	for _, message := range samples {
		parsed, err := Parse(append(receiverReport, message.Marshal()...))
		require.NoError(t, err)
		require.Equal(t, []Message{message}, parsed)
	}
}

func TestARequestHasTheOctetsOfTheStandard(t *testing.T) {
	require.Equal(t, "80cc0004"+"11223344"+"4d435054"+"00020500"+"0d028400", hex.EncodeToString(Message{Kind: Request, SSRC: 0x11223344, Priority: 5}.Marshal()))
}

func FuzzParse(f *testing.F) {
	for _, message := range samples {
		f.Add(message.Marshal())
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		messages, _ := Parse(datagram)
		for _, message := range messages {
			again, err := Parse(message.Marshal())
			require.NoError(t, err)
			require.Equal(t, message.Kind, again[0].Kind)
		}
	})
}

// room is a call in which time passes at once.
type room struct {
	*Arbiter
	t   *testing.T
	mu  sync.Mutex
	log []string
}

func inRoom(t *testing.T, play func(r *room, a, b *Party)) {
	seconds := func(n time.Duration) schemas.Duration { return schemas.Duration{Duration: n * time.Second} }
	synctest.Test(t, func(t *testing.T) {
		r := &room{Arbiter: NewArbiter(schemas.Floor{Silence: seconds(4), MaxTalk: seconds(10), Grace: seconds(2), Queue: 1}, false), t: t}
		a := r.join("a", 100)
		r.Handle(a, Message{Kind: Request})
		b := r.join("b", 100)
		r.told("a:idle a:deny3 b:idle")
		play(r, a, b)
	})
}

func (r *room) join(name string, priority uint8) *Party {
	note := func(text string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.log = append(r.log, name+":"+text)
	}
	p := &Party{User: schemas.SIPURI(name), Priority: priority, Preemptive: priority >= 200, Queueing: true, Hear: func(packet []byte) { note(string(packet)) }}
	p.Send = func(m Message) {
		note(map[Kind]string{
			Granted: fmt.Sprint("granted", m.Priority), Taken: "taken-" + string(m.Talker), Deny: fmt.Sprint("deny", m.Cause), Idle: "idle",
			Revoke: fmt.Sprint("revoke", m.Cause), PositionInfo: fmt.Sprint("place", m.Position), Ack: fmt.Sprint("ack", m.Acknowledged),
		}[m.Kind])
	}
	r.Join(p)
	return p
}

// told checks all that has gone out since the last time.
func (r *room) told(want string) {
	r.t.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	require.Equal(r.t, want, strings.Join(r.log, " "))
	r.log = nil
}

func TestASilentTalkerIsRemindedAndThenLosesTheFloor(t *testing.T) {
	inRoom(t, func(r *room, a, _ *Party) {
		r.Handle(a, Message{Kind: Request, Priority: 250})
		r.told("b:taken-a a:granted100")
		time.Sleep(1500 * time.Millisecond)
		r.Relay(a, []byte("hello"))
		r.told("a:granted100 b:hello")
		time.Sleep(4*time.Second - 1)
		r.told("")
		time.Sleep(time.Nanosecond)
		r.told("a:idle b:idle")
	})
}

func TestAPreemptedTalkerWhoGoesOnIsCutOffAfterItsGrace(t *testing.T) {
	inRoom(t, func(r *room, a, b *Party) {
		r.Handle(a, Message{Kind: Request})
		r.Relay(a, []byte("one"))
		r.Handle(b, Message{Kind: Request})
		c := r.join("c", 200)
		r.told("b:taken-a a:granted100 b:one b:place1 c:taken-a")
		r.Handle(c, Message{Kind: Request, Priority: 1})
		r.told("c:place1 b:place2 a:revoke4")
		time.Sleep(1500 * time.Millisecond)
		r.Relay(a, []byte("two"))
		r.Relay(c, []byte("early"))
		r.told("a:revoke4 b:two c:two c:revoke3")
		time.Sleep(time.Second / 2)
		synctest.Wait()
		r.Relay(a, []byte("three"))
		require.NotContains(t, r.log, "b:three")
		require.Subset(t, r.log, []string{"a:taken-c", "c:granted200", "b:place1"})
	})
}

func TestTheFloorPassesOnWhenItsTalkerLeaves(t *testing.T) {
	inRoom(t, func(r *room, a, b *Party) {
		c := r.join("c", 100)
		c.Queueing = false
		r.Handle(a, Message{Kind: Request})
		r.Handle(c, Message{Kind: Request})
		r.Handle(b, Message{Kind: Request})
		r.Handle(b, Message{Kind: PositionRequest})
		r.told("c:idle b:taken-a c:taken-a a:granted100 c:deny1 b:place1 b:place1")
		r.Leave(a)
		r.Handle(a, Message{Kind: Request})
		r.told("c:taken-b b:granted100")
		r.Handle(b, Message{Kind: Release, WantsAck: true})
		r.told("b:ack4 b:idle c:idle")
	})
}
