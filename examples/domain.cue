// The home domain of the other examples, with one partner and one visitor.
kind:    "domain"
version: 1
name:    "domain-a"
realm:   "a.example"

certificate:    "pki/domain-a-server.crt"
key:            "pki/domain-a-server.key"
identityServer: "https://mcx.a.example:8443/idms"

// A profile is CUE, so it may build its lists.
_aliasOf: {
	"etcs":   "id004711.ty02.cc00c.ertms"
	"etcs-2": "id004711.ty02.cc00c.ertms"
	"rbc-a":  "id031123.ty01.cc00c.ertms"
	"pki":    "pki.a"
}
users: [
	for user, alias in _aliasOf {
		mcdataId: "sip:\(user)@a.example"
		login: {username: user, password: "file:secrets/\(user).login"}
		sip: {username: user, password: "file:secrets/\(user).sip"}
		aliases: [alias]
	},
	{
		mcdataId:  "sip:guest@a.example"
		primaryId: "sip:guest@b.example"
		sip: {username: "guest", password: "file:secrets/guest.sip"}
		aliases: ["id005000.ty02.cc00d.ertms"]
	},
]

partners: [{
	realm: "b.example"
	sip: address: "mcx.b.example:5061"
	identityServer: "https://mcx.b.example:8443/idms"
	ca:             "pki/domain-b.crt"
	secret:         "file:secrets/interconnect"
	aliases: ["id035001.ty01.cc00d.ertms"]
}]

pcfs: [
	{url: "https://mpgw.a.example:8444", ca: "pki/domain-a.crt", networks: ["10.1.128.0/17", "fd00:1:ff::/112"]},
	{url: "https://pcf.a.example", ca: "pki/core-a.crt", networks: ["fd00:1::/32"]},
]
