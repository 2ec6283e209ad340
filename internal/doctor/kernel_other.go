//go:build !linux

package doctor

import "runtime"

func (v *visit) checkKernel() {
	v.report(Fail, "tun", "run this on the role's own host", "the roles need Linux, and this is %s", runtime.GOOS)
}

func clockIsDisciplined() bool { return false }
