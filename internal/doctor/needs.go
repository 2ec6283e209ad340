package doctor

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/frmcs/frmcs/schemas"
)

// needs is what a profile of any kind asks of its host. Each entry has the field that asks.
type needs struct {
	tun, rawSockets bool
	device          string
	interfaces      []link
	listeners       []setting
	identities      []identity
	authorities     []setting
	secrets         []schemas.SecretRef
	modems          []schemas.Radio
	receiver        string
}

type setting struct{ field, value string }

type link struct {
	setting
	addresses []netip.Prefix
}

type identity struct {
	field, certificate, key string
	// enrolled is set if the gateway gets the certificate by itself.
	enrolled bool
}

func (n *needs) read(path string) (schemas.Kind, error) {
	kind, err := schemas.Vet(path)
	if err != nil {
		return kind, err
	}
	switch kind {
	case schemas.KindOnboard, schemas.KindTrackside:
		profile, err := schemas.LoadGateway(path, kind)
		if err == nil {
			n.ofGateway(profile)
		}
		return kind, err
	case schemas.KindDomain:
		profile, err := schemas.LoadDomain(path)
		if err == nil {
			n.ofDomain(profile)
		}
		return kind, err
	case schemas.KindMultipath:
		profile, err := schemas.LoadMultipathGateway(path)
		if err == nil {
			n.device, n.listeners = profile.Device, []setting{{"listen", profile.Listen}}
			n.identities, n.authorities = []identity{{"certificate", profile.Certificate, profile.Key, false}}, []setting{{"clientCa", profile.ClientCA}}
		}
		return kind, err
	}
	return kind, fmt.Errorf("%s is the profile of an application, not of a role", path)
}

func (n *needs) ofDomain(p *schemas.Domain) {
	n.tun = false
	n.listeners = []setting{{"listen.https", p.Listen.HTTPS}, {"listen.sipTls", p.Listen.SIPTLS}, {"listen.sipTcp", p.Listen.SIPTCP}}
	n.identities = []identity{{"certificate", p.Certificate, p.Key, false}}
	for i, partner := range p.Partners {
		n.authorities, n.secrets = append(n.authorities, setting{fmt.Sprintf("partners[%d].ca", i), partner.CA}), append(n.secrets, partner.Secret)
	}
	for _, user := range p.Users {
		if n.secrets = append(n.secrets, user.SIP.Password); user.Login != nil {
			n.secrets = append(n.secrets, user.Login.Password)
		}
	}
}

func (n *needs) ofGateway(p *schemas.Gateway) {
	n.device, n.listeners = p.UserPlane.Device, []setting{{"api.listen", p.API.Listen}}
	n.identities, n.authorities = []identity{{"api.certificate", p.API.Certificate, p.API.Key, p.API.ACME != nil}}, []setting{{"api.clientCa", p.API.ClientCA}}
	applications := link{setting{"applicationNetwork.interface", p.ApplicationNetwork.Interface}, p.ApplicationNetwork.Addresses}
	if cluster := p.Engine.Cluster; cluster == nil {
		n.listeners = append(n.listeners, setting{"engine.ui", p.Engine.UI})
	} else if n.ofCluster(cluster); cluster.FloatingAddresses {
		applications.addresses = nil
	}
	n.interfaces = []link{applications, {setting: setting{"serviceInterface", p.ServiceInterface}}}
	for i, radio := range p.Radios {
		n.interfaces = append(n.interfaces, link{setting: setting{fmt.Sprintf("radios[%d].interface", i), radio.Interface}})
	}
	n.modems = slices.DeleteFunc(slices.Clone(p.Radios), func(radio schemas.Radio) bool { return radio.Modem == nil })
	if p.GNSS != nil {
		n.receiver = p.GNSS.Port
	}
	if p.Multipath != nil {
		n.identities = append(n.identities, identity{"multipath.certificate", p.Multipath.Certificate, p.Multipath.Key, false})
	}
	for i, domain := range p.Domains {
		n.authorities = append(n.authorities, setting{fmt.Sprintf("domains[%d].ca", i), domain.CA})
	}
	for _, app := range p.Applications {
		n.ofUser(app.MCUser)
		n.ofUser(app.SecondaryMCUser)
	}
	for _, network := range p.Networks {
		n.ofUser(network.MCUser)
	}
	if p.Management != nil {
		n.ofUser(p.Management.MCUser)
	}
	if acme := p.API.ACME; acme != nil {
		n.listeners, n.authorities = append(n.listeners, setting{"api.acme.listen", acme.Listen}), append(n.authorities, setting{"api.acme.ca", acme.CA})
	}
}

func (n *needs) ofCluster(cluster *schemas.Cluster) {
	if n.rawSockets = cluster.FloatingAddresses; cluster.APIKey != "" {
		n.secrets = append(n.secrets, cluster.APIKey)
	}
	if tls := cluster.TLS; tls != nil && tls.CA != "" {
		n.authorities = append(n.authorities, setting{"engine.cluster.tls.ca", tls.CA})
	}
	if tls := cluster.TLS; tls != nil && tls.Certificate != "" {
		n.identities = append(n.identities, identity{"engine.cluster.tls.certificate", tls.Certificate, tls.Key, false})
	}
}

func (n *needs) ofUser(user *schemas.MCUser) {
	if user == nil {
		return
	}
	n.secrets = append(n.secrets, user.Password, user.SIP.Password)
	for _, visited := range user.VisitedSIP {
		n.secrets = append(n.secrets, visited.Password)
	}
}
