package mcdata

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"
)

// Media is one end of a GRE-in-UDP tunnel (TS 24.582 13).
type Media struct {
	Address    netip.AddrPort `json:"address"`
	SourcePort uint16         `json:"sourcePort"`
	// Version is the SDP version, which rises when the address changes.
	Version uint64 `json:"version"`
}

// MediaAt is an end that sends from the port on which it receives.
func MediaAt(address netip.AddrPort) Media {
	return Media{Address: address, SourcePort: address.Port(), Version: 1}
}

// SameEnd ignores the version.
func (m Media) SameEnd(other Media) bool {
	return m.Address == other.Address && m.SourcePort == other.SourcePort
}

func (m Media) sdp() []byte {
	connection := "IN IP6 " + m.Address.Addr().String()
	if m.Address.Addr().Is4() {
		connection = "IN IP4 " + m.Address.Addr().String()
	}
	return fmt.Appendf(nil, "v=0\r\no=- 1 %d %s\r\ns=-\r\nc=%[2]s\r\nt=0 0\r\nm=application %d udp MCDATA\r\na=fmtp:MCDATA mcdata-ipconn-s-port=%d\r\n",
		m.Version, connection, m.Address.Port(), m.SourcePort)
}

func parseMedia(data []byte) (*Media, error) {
	var description sdp.SessionDescription
	// The parser knows the protocol in upper case only, and needs the last line ended.
	text := strings.ReplaceAll(strings.TrimSpace(string(data)), " udp ", " UDP ") + "\r\n"
	if err := description.UnmarshalString(text); err != nil {
		return nil, errors.New("the SDP is malformed")
	}
	for _, line := range description.MediaDescriptions {
		if line.MediaName.Media != "application" || !strings.EqualFold(strings.Join(line.MediaName.Formats, " "), "MCDATA") {
			continue
		}
		connection := line.ConnectionInformation
		if connection == nil {
			connection = description.ConnectionInformation
		}
		if connection == nil || connection.Address == nil {
			return nil, errors.New("the SDP has no connection address")
		}
		addr, err := netip.ParseAddr(connection.Address.Address)
		port := line.MediaName.Port.Value
		if err != nil || addr.Unmap().IsUnspecified() || addr.IsMulticast() || addr.Zone() != "" || port < 1 || port > 0xffff {
			return nil, errors.New("the SDP names no unicast address and port")
		}
		media := MediaAt(netip.AddrPortFrom(addr.Unmap(), uint16(port)))
		media.Version = description.Origin.SessionVersion
		if fmtp, ok := line.Attribute("fmtp"); ok {
			media.SourcePort = sourcePort(fmtp, media.SourcePort)
		}
		return &media, nil
	}
	return nil, errors.New("the SDP has no MCDATA media line")
}

// sourcePort accepts the three spellings that TS 24.582 prints.
func sourcePort(fmtp string, fallback uint16) uint16 {
	for param := range strings.FieldsFuncSeq(fmtp, func(r rune) bool { return r == ' ' || r == ';' }) {
		switch name, value, _ := strings.Cut(param, "="); name {
		case "mcdata-ipconn-s-port", "mcdata-ipconn-sport", "mcdata-ipconn":
			if port, err := strconv.ParseUint(value, 10, 16); err == nil && port != 0 {
				return uint16(port)
			}
		}
	}
	return fallback
}
