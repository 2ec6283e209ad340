package bench

import (
	"fmt"
	"net/netip"

	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// cabRadio is the one voice client that is on the lab's train. The others connect from the network itself.
const cabRadio = "cab-radio"

// voiceUsers are the cab radio, three more drivers at home, and a controller for each domain.
func (b *bench) voiceUsers() (users []mcUser) {
	if !b.options.Voice {
		return nil
	}
	users = []mcUser{{Name: cabRadio, RemoteID: "driver.train-1", Role: "driver", Home: home, roams: true}}
	for _, name := range []string{"train-2", "train-3", "train-4"} {
		users = append(users, mcUser{Name: name, RemoteID: fffis.RemoteID("driver." + name), Role: "driver", Home: home})
	}
	for _, d := range b.domains {
		users = append(users, mcUser{Name: "controller-" + d.letter, RemoteID: d.Controller(), Role: "controller", Home: d})
	}
	return users
}

// Controller is the alias of the controller of the domain's areas.
func (d domain) Controller() fffis.RemoteID { return fffis.RemoteID("controller." + d.letter) }

// FirstCell is the cell in which the train stands.
func (d domain) FirstCell() string { return fmt.Sprintf("%s.%09X", d.PLMN(), d.number<<24|1) }

// Around is a square around the train's place, reaching this many degrees each way.
func (d domain) Around(reach float64) [][2]float64 {
	west, east, south, north := d.centre()-reach, d.centre()+reach, lineLatitude-reach, lineLatitude+reach
	return [][2]float64{{west, south}, {east, south}, {east, north}, {west, north}}
}

type voiceProfile struct {
	User    mcUser
	Domains []domain
	Gateway string
}

func (b *bench) voiceProfile(user mcUser) voiceProfile {
	if user.Name == cabRadio {
		return voiceProfile{user, b.domains, "https://" + netip.AddrPortFrom(lanOf(onboardNode).host(routerHost).V4, apiPort).String()}
	}
	return voiceProfile{User: user, Domains: []domain{user.Home}}
}

// describeVoice gives each domain a state folder and a UI, and lists the clients.
func (b *bench) describeVoice() error {
	if !b.options.Voice {
		return nil
	}
	for name, described := range b.manifest.Domains {
		ui, err := b.forward(b.hosts[name], uiPort)
		if err != nil {
			return err
		}
		described.UI, b.nodes[name].args = "http://"+ui, append(b.nodes[name].args, "--state", b.path("state", name))
		b.manifest.Domains[name] = described
	}
	b.manifest.Voice = map[string]manifest.VoiceClient{}
	for _, user := range b.voiceUsers() {
		client := manifest.VoiceClient{Host: networkHost, Profile: b.profilePath(user.Name)}
		if user.Name == cabRadio {
			client.Host = cabRadio
		}
		b.manifest.Voice[user.Name] = client
	}
	return nil
}
