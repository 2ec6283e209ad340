// Package tests checks the module's layout and its manual. The packages below it run the built commands in the lab, as an
// application, an operator and a shell would; they are several so that each stays well within go test's time limit.
//
// Tests behind the interop build tag also need the Debian packages that .ci/run lists.
package tests
