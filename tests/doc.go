// Package tests runs the built commands in the lab, as an application, an operator and a shell would.
//
// Tests behind the interop build tag also need curl, jq, ping and gpsd.
package tests
