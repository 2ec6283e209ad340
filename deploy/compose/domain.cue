kind:    "domain"
version: 1
name:    "domain"
realm:   "a.example"

certificate:    "../../pki/domain.crt"
key:            "../../pki/domain.key"
identityServer: "https://172.28.0.10:8443/idms"

users: [{
	mcdataId: "sip:etcs@a.example"
	login: {username: "etcs", password: "file:../../pki/etcs.login"}
	sip: {username: "etcs", password: "file:../../pki/etcs.sip"}
	aliases: ["etcs"]
}, {
	mcdataId: "sip:rbc@a.example"
	login: {username: "rbc", password: "file:../../pki/rbc.login"}
	sip: {username: "rbc", password: "file:../../pki/rbc.sip"}
	aliases: ["rbc"]
}]
