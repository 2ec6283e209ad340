package doctor

import (
	"os"

	"golang.org/x/sys/unix"
)

func (v *visit) checkKernel() {
	if !v.tun {
		return
	}
	if tun, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0); err != nil {
		v.report(Fail, "tun", "run `sudo modprobe tun && sudo chmod 666 /dev/net/tun`, or give a container the device", "%v", err)
	} else {
		_ = tun.Close()
		v.ok("tun", "/dev/net/tun opens")
	}
	v.checkCapability(unix.CAP_NET_ADMIN, "CAP_NET_ADMIN", "start the role from its systemd unit, which grants it, and run this with sudo")
	if v.rawSockets {
		v.checkCapability(unix.CAP_NET_RAW, "CAP_NET_RAW", "floating addresses need it: add it to AmbientCapabilities and CapabilityBoundingSet with `systemctl edit frmcs-trackside`")
	}
}

func (v *visit) checkCapability(number uint, name, fix string) {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil || sets[0].Effective&(1<<number) == 0 {
		v.report(Fail, "capabilities", fix, "this process lacks %s", name)
		return
	}
	v.ok("capabilities", "this process has %s", name)
}

func clockIsDisciplined() bool {
	state, err := unix.Adjtimex(&unix.Timex{})
	return err == nil && state != unix.TIME_ERROR
}
