# An On-Board FRMCS. `frmcsctl profile show` adds the defaults, and `frmcsctl profile vet` checks it.
kind: onboard
version: 1
name: train-1
# Raise it for each profile that is pushed.
revision: 1

# `frmcsctl credential init` makes both files. Paths start at this file's folder.
keystore:
  path: keystore.json
  unlock: file:keystore.pass

# OBapp, and the certificates that may operate the gateway.
api:
  certificate: pki/train-1.crt
  key: keystore:train-1
  clientCa: pki/ca.crt
  operators: [depot]

# The train's network, and the addresses that the gateway has on it.
applicationNetwork:
  interface: eth0
  addresses: [192.168.10.1/24]

# Add `modem: {port: /dev/ttyUSB2}` for a radio that the gateway drives with AT commands.
radios:
  - name: radio-1
    interface: wwan0

homeDomain: "001-01"
domains:
  - plmn: "001-01"
    realm: a.example
    sip:
      address: mcx.a.example:5061
    identityServer: https://mcx.a.example:9443/idms
    configurationServer: https://mcx.a.example:9443/xcap
    ca: pki/ca.crt

applications:
  - appCategory: etcs
    # Also the name in the application's certificate.
    staticId: etcs
    # What others dial to reach it.
    remoteId: etcs.train-1
    startup: true
    mcUser:
      username: etcs
      password: keystore:etcs.login
      sip:
        username: etcs
        password: keystore:etcs.sip
