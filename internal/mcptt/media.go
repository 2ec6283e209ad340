package mcptt

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"
)

// Codec is an RTP payload format, as SDP names it.
type Codec struct {
	PayloadType uint8 `json:"payloadType"`
	// Name is the value of rtpmap, such as AMR-WB/16000. A static payload type may have none.
	Name   string `json:"name,omitempty"`
	Params string `json:"params,omitempty"`
}

// Is reports whether two descriptions name one format, under one payload type: the relay changes no packet.
func (c Codec) Is(other Codec) bool {
	const firstDynamic = 96
	return c.PayloadType == other.PayloadType && (c.PayloadType < firstDynamic || c.Named(other))
}

// Named reports whether two descriptions have one encoding, clock rate and number of channels.
func (c Codec) Named(other Codec) bool {
	return strings.EqualFold(strings.TrimSuffix(c.Name, "/1"), strings.TrimSuffix(other.Name, "/1"))
}

// MaxPacket is the largest datagram of speech or floor control.
const MaxPacket = 1500

// Media is one end of a call: its speech and its floor control (TS 24.379 6.2.1, TS 24.380 clause 14).
type Media struct {
	Audio, Floor netip.AddrPort
	// Codecs are in order of preference, and never empty.
	Codecs   []Codec
	Queueing bool
	// Priority is the highest floor priority that the client may ask for, or zero.
	Priority uint8
	// ImplicitRequest makes the offer a floor request too.
	ImplicitRequest bool
}

// Has reports whether a codec is among those described.
func (m *Media) Has(codec Codec) bool { return slices.ContainsFunc(m.Codecs, codec.Is) }

func (m *Media) sdp() []byte {
	connection := "IN IP6 " + m.Audio.Addr().String()
	if m.Audio.Addr().Is4() {
		connection = "IN IP4 " + m.Audio.Addr().String()
	}
	var formats, attributes string
	for _, codec := range m.Codecs {
		formats += fmt.Sprintf(" %d", codec.PayloadType)
		if codec.Name != "" {
			attributes += fmt.Sprintf("a=rtpmap:%d %s\r\n", codec.PayloadType, codec.Name)
		}
		if codec.Params != "" {
			attributes += fmt.Sprintf("a=fmtp:%d %s\r\n", codec.PayloadType, codec.Params)
		}
	}
	text := fmt.Appendf(nil, "v=0\r\no=- %d 1 %s\r\ns=-\r\nc=%[2]s\r\nt=0 0\r\nm=audio %[1]d RTP/AVP%[3]s\r\ni=speech\r\n%sm=application %d udp MCPTT\r\n",
		m.Audio.Port(), connection, formats, attributes, m.Floor.Port())
	var params []string
	if m.Queueing {
		params = append(params, "mc_queueing")
	}
	if m.Priority != 0 {
		params = append(params, fmt.Sprintf("mc_priority=%d", m.Priority))
	}
	if m.ImplicitRequest {
		params = append(params, "mc_implicit_request")
	}
	if len(params) > 0 {
		text = fmt.Appendf(text, "a=fmtp:MCPTT %s\r\n", strings.Join(params, ";"))
	}
	return text
}

func parseMedia(data []byte) (*Media, error) {
	var description sdp.SessionDescription
	// The parser knows the protocol in upper case only, and needs the last line ended.
	if description.UnmarshalString(strings.ReplaceAll(strings.TrimSpace(string(data)), " udp ", " UDP ")+"\r\n") != nil {
		return nil, errors.New("the SDP is malformed")
	}
	var m Media
	for _, line := range description.MediaDescriptions {
		var err error
		switch name := line.MediaName; {
		case name.Media == "audio" && !m.Audio.IsValid():
			m.Audio, err = addressOf(line, description.ConnectionInformation)
			m.Codecs = codecsOf(line)
		case name.Media == "application" && strings.EqualFold(strings.Join(name.Formats, " "), "MCPTT"):
			m.Floor, err = addressOf(line, description.ConnectionInformation)
			m.readFloorParams(line)
		}
		if err != nil {
			return nil, err
		}
	}
	if len(m.Codecs) == 0 || !m.Floor.IsValid() {
		return nil, errors.New("the SDP needs an audio line with a codec, and an MCPTT line for floor control")
	}
	return &m, nil
}

func addressOf(line *sdp.MediaDescription, connection *sdp.ConnectionInformation) (netip.AddrPort, error) {
	if line.ConnectionInformation != nil {
		connection = line.ConnectionInformation
	}
	if connection == nil || connection.Address == nil {
		return netip.AddrPort{}, errors.New("the SDP has no connection address")
	}
	addr, err := netip.ParseAddr(connection.Address.Address)
	port := line.MediaName.Port.Value
	if err != nil || addr.Unmap().IsUnspecified() || addr.IsMulticast() || addr.Zone() != "" || port < 1 || port > 0xffff {
		return netip.AddrPort{}, errors.New("the SDP names no unicast address and port")
	}
	return netip.AddrPortFrom(addr.Unmap(), uint16(port)), nil
}

// printable keeps what one client writes from adding lines to the SDP that others get.
var printable = regexp.MustCompile(`^[ -~]{0,256}$`)

func codecsOf(line *sdp.MediaDescription) (codecs []Codec) {
	const most = 32
	for _, format := range line.MediaName.Formats[:min(most, len(line.MediaName.Formats))] {
		number, err := strconv.ParseUint(format, 10, 7)
		codec := Codec{PayloadType: uint8(number)}
		for _, attribute := range line.Attributes {
			switch value, found := strings.CutPrefix(attribute.Value, format+" "); {
			case found && attribute.Key == "rtpmap":
				codec.Name = strings.TrimSpace(value)
			case found && attribute.Key == "fmtp":
				codec.Params = strings.TrimSpace(value)
			}
		}
		if err == nil && printable.MatchString(codec.Name+codec.Params) {
			codecs = append(codecs, codec)
		}
	}
	return codecs
}

func (m *Media) readFloorParams(line *sdp.MediaDescription) {
	fmtp, _ := line.Attribute("fmtp")
	for param := range strings.FieldsFuncSeq(fmtp, func(r rune) bool { return r == ' ' || r == ';' }) {
		switch name, value, _ := strings.Cut(param, "="); name {
		case "mc_queueing":
			m.Queueing = true
		case "mc_implicit_request":
			m.ImplicitRequest = true
		case "mc_priority":
			priority, _ := strconv.ParseUint(value, 10, 8)
			m.Priority = uint8(priority)
		}
	}
}
