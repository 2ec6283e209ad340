// The profiles. A file names its definition with `kind`, and may name a file that it overrides with `base`.
// Relative paths start at the file's folder.
package profile

import (
	"net"
	"strings"
)

#Version:  1 | error("must be 1, the only profile format that this release reads")
#Name:     =~"^[a-z0-9][a-z0-9-]{0,62}$" | error("must be up to 63 lower-case letters, digits and hyphens")
#Text:     (string & !="" & !~"[\\x00-\\x1f\\x7f]") | error("must be text on one line")
#Id:       (string & strings.MinRunes(3) & strings.MaxRunes(256) & !~"[\\x00-\\x1f\\x7f]") | error("must be 3 to 256 characters on one line")
#PLMN:     =~"^[0-9]{3}-[0-9]{2,3}$" | error("must be a PLMN id in quotes, such as \"001-01\"")
#Realm:    =~"^[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?$" | error("must be a domain name in lower case")
#SIPURI:   =~"^sip:[A-Za-z0-9._~%!*+-]+@[a-z0-9.-]+$" | error("must be a SIP URI such as sip:user@domain.example")
#SIPUser:  =~"^[A-Za-z0-9._@+-]{1,256}$" | error("must be letters, digits and . _ @ + -")
#HTTPS:    =~"^https://[^\\s]+$" | error("must be an https URL")
#Device:   =~"^[A-Za-z0-9_.-]{1,15}$" | error("must be a network interface name of up to 15 characters")
#DNN:      =~"^[A-Za-z0-9.-]{1,100}$" | error("must be a data network name: letters, digits, dots and hyphens")
#IP:       (string & net.IP) | error("must be an IP address")
#Prefix:   (string & net.IPCIDR) | error("must be an address with a prefix length, such as 192.0.2.1/24")
#Port:     (int & >=1 & <=65535) | error("must be a port from 1 to 65535")
#HostPort: =~"^(\\[[0-9a-fA-F:.]+\\]|[A-Za-z0-9.-]*):[0-9]{1,5}$" | error("must be host:port, with an IPv6 address in brackets")
#Count:    (int & >=0 & <=1000) | error("must be a whole number from 0 to 1000")
#Secret:   =~"^((file|env):.+|keystore:[A-Za-z0-9._-]{1,128})$" | error("must be a reference, keystore:NAME, file:PATH or env:NAME, and never the secret itself")
#Sessions: (int & >=1 & <=10000) | error("must be from 1 to 10000")
#Duration: (number & >=0 & <=1e7) | =~"^([0-9]+(\\.[0-9]+)?(ms|s|m|h))+$" | error("must be seconds, or a duration such as \"500ms\" or \"5s\"")
#FiveQI:   4 | 5 | 8 | 65 | 69 | error("must be a 5QI of FRMCS: 4, 5, 8, 65 or 69")

// Each retry policy is a fixed interval T and N repeats after the first attempt.
#Timers: {
	T_INCOMING_SESSION:     *"15s" | #Duration
	T_DEREGISTRATION_TIMER: *"5s" | #Duration
	T_RETRY_MCUSR_REG:      *"2s" | #Duration
	N_RETRY_MCUSR_REG:      *5 | #Count
	T_RETRY_MCUSR_MIG:      *"2s" | #Duration
	N_RETRY_MCUSR_MIG:      *5 | #Count

	// The standards name none of the rest.
	T_RETRY_RADIO:      *"2s" | #Duration
	N_RETRY_RADIO:      *2 | #Count
	T_HOLD_OFF:         *"30s" | #Duration
	T_UNBOUND_CONTEXT:  *"5m" | #Duration
	T_READINESS_WAIT:   *"4s" | #Duration
	T_SESSION_SETUP:    *"32s" | #Duration
	T_SESSION_EXPIRES:  *"10m" | #Duration
	T_REGISTER_EXPIRES: *"10m" | #Duration

	T_MULTIPATH_DISCOVERY: *"2s" | #Duration
	T_MULTIPATH_LOSS:      *"10s" | #Duration
}

// Where keystore:NAME leads. `frmcsctl credential init` makes it.
#Keystore: {
	path!:   #Text
	unlock!: =~"^(file|env):.+$" | error("must be a reference to the passphrase, file:PATH or env:NAME")
}

// Turns the check for revoked applications on, and staples the gateway's own status (TS 103 765-3 4.3.2).
#OCSP: {
	// In place of the responder that each certificate names.
	responder?: =~"^https?://[^\\s]+$" | error("must be an http or https URL")

	// What happens to an application whose status is not known and cannot be had.
	whenUnreachable: *"accept" | "refuse" | error("must be accept or refuse")

	// A responder that makes its answers ahead sends no nonce back.
	nonce:   *"required" | "optional" | error("must be required or optional")
	recheck: *"5m" | #Duration
	timeout: *"2s" | #Duration
}

// Has the API's certificate enrolled and renewed (RFC 8555).
#ACME: {
	directory!: #HTTPS
	ca!:        #Text
	names!: [...#Realm]
	contact?: =~"^mailto:[^\\s]+$" | error("must be a mailto: URL")

	// The external account that the server has issued, if it wants one. Its key is in base64url.
	account?: {id!: #Text, secret!: #Secret}

	// Where the http-01 challenge is answered, during an order only.
	listen: *":80" | #HostPort
	retry:  *"5m" | #Duration
}

// Remote profile management, FSOMR (TS 103 765-3 4.3).
#Management: {
	// The certificates or public keys, in PEM, whose profiles this gateway takes.
	signers?: #Text

	// The MCData client: a train's receives profiles, and a trackside's sends them.
	mcUser?:   #MCUser
	remoteId?: #Id

	// On board: the remoteId of the trackside's management.
	source?: #Id

	// Where the trackside serves profiles, inside a session.
	port: *8480 | #Port
}

// An external Temporal cluster, for a Trackside Gateway. The SDK's TEMPORAL_* variables override these fields.
#Cluster: {
	address?:   #HostPort
	namespace?: #Text
	apiKey?:    #Secret
	tls?: {ca?: #Text, certificate?: #Text, key?: #Text, serverName?: #Text}

	// How long a node may be silent before another of its name takes over.
	lease: *"10s" | #Duration

	// Has whichever node holds the identity put applicationNetwork.addresses on its own interface.
	floatingAddresses: *false | bool
}

#SIPCredentials: {username!: #SIPUser, password!: #Secret}

#MCUser: {
	// The MC ID and password for the home identity server.
	username!: #Text
	password!: #Secret
	scope:     *"openid 3gpp:mc:data_service 3gpp:mc:data_config_management_service" | #Text
	sip!:      #SIPCredentials

	// SIP credentials for a foreign domain, where they differ.
	visitedSip: [#PLMN]: #SIPCredentials
}

#Hosted: {
	// What others dial. It is activated as a functional alias, and callees see it as the caller.
	remoteId: #Id

	// Realms of adjacent domains in which the alias is activated too (FIS 2.1.2.1.16).
	aliasRealms: [...#Realm]
	mcUser?: #MCUser
}

#App: {
	#Hosted
	appCategory!: =~"^(etcs|ato|vas|tcms|ext\\..*)$" | error("must be etcs, ato, vas, tcms or a name that starts with ext.")
	staticId:     #Id
	remoteId:     *staticId | _
	couplingMode: *"loose" | "tight" | error("must be loose or tight")

	// The common name, or a DNS or URI name, of the client certificate that may register this tuple.
	certificateName: *staticId | #Text

	// The application's own addresses. Empty allows any on the application network.
	addresses: [...#IP]
	startup:          *false | bool
	outgoingSessions: *true | bool
	incomingSessions: *false | bool
	maxSessions:      *1024 | #Sessions

	// Empty lists allow everything.
	allowedCategories: [...#Text]
	allowedRemotes: [...#Id]

	// On board only: the right to the location channel, and the behaviour at a border (FIS 3.4.1).
	location: *true | bool
	type: *"I" | "II" | "III" | "IV" | error("must be I, II, III or IV")
	applicableDomains: [...#PLMN]
	dualMcId:         *false | bool
	secondaryMcUser?: #MCUser
}

#Application: {
	#App
	kind!:    "application"
	version!: #Version
}

#SIPServer: {
	address!:  #HostPort
	transport: *"tls" | "tcp" | error("must be tls or tcp")
}

#DomainAccess: {
	plmn!:                #PLMN
	realm:                #Realm
	sip!:                 #SIPServer
	psi:                  *"sip:mcdata@\(realm)" | #SIPURI
	identityServer!:      #HTTPS
	configurationServer!: #HTTPS
	clientId:             *"frmcs" | #Text
	ca!:                  #Text

	// What tight-coupled applications may reach.
	networks: [...#Prefix]

	// On board only. The home-routed DNN is the home domain's, used while abroad.
	dnn:           *"frmcs" | #DNN
	homeRoutedDnn: *"frmcs-home" | #DNN

	// The name of the domain's Multipath Gateway, and the DNS servers to ask in place of the radio's.
	multipath?: {gateway!: #HostPort, dns: [...#IP]}
}

// Without an entry, a remoteId that starts with sip: is an MC service ID and any other is a
// functional alias in the serving domain.
#Remote: {
	remoteId!: #Id
	uri!:      #SIPURI
	alias:     *false | bool

	// Makes the session host-to-network: these prefixes go through its tunnel.
	network: [...#Prefix]
}

#Gateway: {
	version!: #Version
	name!:    #Name

	// A signed profile is taken only if this is higher than the running one's.
	revision:    *0 | (int & >=0 & <=9007199254740991) | error("must be a whole number from 0 up")
	keystore?:   #Keystore
	management?: #Management
	api: {
		listen:       *":8443" | #HostPort
		certificate!: #Text
		key!:         #Text
		clientCa!:    #Text

		// Certificate names that may use the operator API.
		operators: [...#Text]

		// What each certificate may ask, on average over ten seconds.
		requestsPerSecond: *2000 | (int & >=1 & <=1000000) | error("must be from 1 to 1000000")
		ocsp?:             #OCSP
		acme?:             #ACME
	}

	// The Temporal UI has no authentication. An empty address turns it off.
	engine: ui: *"127.0.0.1:8233" | "" | #HostPort
	engine: cluster?: #Cluster
	applicationNetwork: {
		interface!: #Device

		// The gateway's own addresses there, which are the applications' next hops.
		addresses!: [...#Prefix]

		// Further prefixes of applications behind a router.
		routed: [...#Prefix]
	}
	userPlane: {
		device: *"frmcs0" | #Device
		virtualPools: *["198.18.0.0/16", "fd46:524d:4353::/112"] | [...#Prefix]
		firstPort: *20000 | #Port
		lastPort:  *29999 | #Port
	}
	timers: #Timers

	// Communication categories and their six-digit priorities (TS 103 765-2 6.2.5, annex A).
	categories: {
		[#Text]:       (int & >=100000 & <=999999) | error("must be a six-digit priority")
		default:       *100100 | _
		"atp-regular": *110400 | _
		"atp-compl":   *111800 | _
		ato:           *110500 | _
		tcms:          *111900 | _
	}

	// The 5QI of each priority, which decides the DSCP of its tunnels. One that is not listed has 8.
	fiveQi: {
		[=~"^[1-9][0-9]{5}$"]: #FiveQI
		"110400":              *4 | _
	}
	homeDomain!: #PLMN
	domains!: [...#DomainAccess]
	remotes: [...#Remote]
	applications: [...#App]

	// Profiles of kind "application", added to the list above.
	applicationFiles: [...#Text]
}

#Radio: {
	name!:     #Name
	interface: #Device

	// What the Multipath Gateway is told. TS 27.007 has no command that reads the bands.
	bands: *["n100", "n101"] | [...=~"^n[0-9]{1,3}$"] | error("must list NR bands, such as n101")

	// Without a modem the interface is used as the host has set it up.
	modem?: {
		port!: #Text
		baud:  *115200 | (int & >0) | error("must be a positive whole number")

		// The access technology of +COPS: 11 is NR on a 5G core; some modems want 12.
		accessTechnology:    *11 | (int & >=0 & <=20) | error("must be from 0 to 20")
		homeRoutedInterface: *interface | #Device
	}
}

#Area: {
	name!: #Name
	plmn!: #PLMN

	// Corners as [longitude, latitude], the order of GeoJSON.
	polygon!: [...[number & >=-180 & <=180, number & >=-90 & <=90]]
}

#Onboard: {
	#Gateway
	kind!: "onboard"
	radios!: [...#Radio]

	// Where the first Start of Operation goes. Later ones go where the train was last served.
	startDomain?: #PLMN | "gsm-r" | error("must be a PLMN id or \"gsm-r\"")
	gnss?: {gpsd!: #HostPort} | {port!: #Text, baud: *9600 | (int & >0)} | error("must have either gpsd: \"host:port\" or port: \"/dev/...\"")

	// Entering one is a Network Transition Trigger for its domain.
	areas: [...#Area]

	// Turns the Multipath Client on, in the domains that name a Multipath Gateway.
	multipath?: {
		certificate!: #Text
		key!:         #Text
		device:       *"frmcs-mp" | #Device
		protocols: *["quic", "mptcp", "tunnel"] | [...("quic" | "mptcp" | "tunnel")] | error("must list quic, mptcp or tunnel")

		// With the outcome "tunnel", the train and not the gateway chooses.
		tunnelMethod: *"duplication" | "switching" | error("must be duplication or switching")

		// Interfaces into networks other than FRMCS, as the host has set them up.
		bearers: [...{name!: #Name, interface: #Device}]
	}
}

// A network that trains reach through host-to-network sessions (TS 103 765-4 6.1.2).
#Network: {
	#Hosted
	mcUser!: _
	dns!: [...#IP]
	prefixes!: [...#Prefix]

	// Routers towards the network, one for each IP version. Empty relies on the host's routes.
	via: [...#IP]
	maxSessions: *1024 | #Sessions
}

#Trackside: {
	#Gateway
	kind!: "trackside"

	// The interface towards the Service Domain and the trains, as the host has set it up.
	serviceInterface!: #Device
	networks: [...#Network]
}

// Who takes QoS requests over N5 for addresses in these networks. It is shown the node's own certificate.
#PCF: {
	url!: #HTTPS
	ca!:  #Text
	networks!: [...#Prefix]
}

#Policy: {
	protocol: *"quic" | "mptcp" | "tunnel" | "none" | error("must be quic, mptcp, tunnel or none")

	// For quic only. The kernel schedules mptcp, and the train a tunnel.
	method: "switching" | "splitting" | "duplication" | error("must be switching, splitting or duplication")
	fiveQi: #FiveQI

	// Whether bearers other than FRMCS radios may carry the dataflow.
	nonFrmcs: *true | bool

	// How long a queue the dataflow may build up on a link. Zero leaves that to the protocol.
	queueTarget: #Duration
}

#MultipathGateway: {
	kind!:    "mpgateway"
	version!: #Version
	name!:    #Name

	// The control link and the N5 proxy. The certificate must have the name that trains look up.
	listen:       *":8444" | #HostPort
	certificate!: #Text
	key!:         #Text
	clientCa!:    #Text
	keystore?:    #Keystore

	// Certificate names of the trains, or "*" for all under clientCa; of those who may ask for QoS; and of those who may read the status.
	clients!: [...#Text]
	applicationFunctions: [...#Text]
	operators: [...#Text]

	// Each policy takes one UDP and TCP port from here up, in the order of the names.
	firstPort: *8450 | #Port
	device:    *"frmcs-mp" | #Device

	// Where dataflows get their addresses, one pool for each IP version. The network must route them to this host.
	addressPools!: [...#Prefix]

	// What trains may reach through a dataflow, and the DNS servers there. Empty networks allow everything.
	networks: [...#Prefix]
	dns: [...#IP]

	// How long the dataflows of a train that is not heard from are kept.
	leaseTime: *"1h" | #Duration

	// By communication category. "signalling" is SIP and logins; "default" also serves categories that are not listed.
	policies: {
		[#Text]: #Policy
		[!~"^(signalling|atp-regular)$"]: {method: *"switching" | _, fiveQi: *8 | _, queueTarget: *"5ms" | _}
		signalling: {method: *"duplication" | _, fiveQi: *69 | _, queueTarget: *0 | _}
		"atp-regular": {method: *"duplication" | _, fiveQi: *4 | _, queueTarget: *0 | _}
		default: _
	}
	pcfs: [...#PCF]
}
