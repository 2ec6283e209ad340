# A reference Service Domain. `frmcsctl profile show` adds the defaults, and `frmcsctl profile vet` checks it.
kind: domain
version: 1
name: domain-a
realm: a.example

# `frmcsctl credential init` makes both files. Paths start at this file's folder.
keystore:
  path: keystore.json
  unlock: file:keystore.pass
certificate: pki/domain-a.crt
key: keystore:domain-a

listen:
  https: ":9443"
# As the gateways' profiles have it.
identityServer: https://mcx.a.example:9443/idms

users:
  - mcdataId: sip:etcs@a.example
    login: {username: etcs, password: "keystore:etcs.login"}
    sip: {username: etcs, password: "keystore:etcs.sip"}
    # The remote ids that it may take.
    aliases: [etcs.train-1]
  - mcdataId: sip:rbc@a.example
    login: {username: rbc, password: "keystore:rbc.login"}
    sip: {username: rbc, password: "keystore:rbc.sip"}
    aliases: [rbc.a]
