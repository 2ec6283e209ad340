# An application in a file of its own: ETCS, with a second MC ID for borders.
kind: application
version: 1
appCategory: etcs
staticId: etcs
remoteId: id004711.ty02.cc00c.ertms
addresses: ["192.168.10.10", "fd00:10::10"]
startup: true
incomingSessions: true
allowedCategories: [atp-regular, atp-compl]
type: I
dualMcId: true
mcUser:
  username: etcs
  password: file:secrets/etcs.login
  sip: {username: etcs, password: "file:secrets/etcs.sip"}
secondaryMcUser:
  username: etcs-2
  password: file:secrets/etcs-2.login
  sip: {username: etcs-2, password: "file:secrets/etcs-2.sip"}
