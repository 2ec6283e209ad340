// A Trackside Gateway with one RBC and one network for host-to-network sessions.
kind:    "trackside"
version: 1
name:    "trackside-a"

api: {
	certificate: "pki/trackside-a.crt"
	key:         "pki/trackside-a.key"
	clientCa:    "pki/applications.crt"
}
applicationNetwork: {interface: "eth1", addresses: ["192.168.21.1/24", "fd00:21::1/64"]}
serviceInterface: "eth0"

homeDomain: "001-01"
domains: [{
	plmn:  "001-01"
	realm: "a.example"
	sip: address: "mcx.a.example:5061"
	identityServer:      "https://mcx.a.example:8443/idms"
	configurationServer: "https://mcx.a.example:8443/xcap"
	ca:                  "pki/domain-a.crt"
}]

applications: [{
	appCategory: "etcs"
	staticId:    "rbc-a"
	remoteId:    "id031123.ty01.cc00c.ertms"

	// Trains that are still in the neighbour's domain reach it under the same name.
	aliasRealms: ["b.example"]
	incomingSessions: true
	mcUser: {username: "rbc-a", password: "env:RBC_LOGIN", sip: {username: "rbc-a", password: "env:RBC_SIP"}}
}]

networks: [{
	remoteId: "pki.a"
	dns: ["172.16.1.53"]
	prefixes: ["172.16.1.0/24"]
	via: ["192.168.21.100"]
	mcUser: {username: "pki", password: "file:secrets/pki.login", sip: {username: "pki", password: "file:secrets/pki.sip"}}
}]
