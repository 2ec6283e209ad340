package doctor

import (
	"context"
	"errors"
	"os"

	"github.com/frmcs/frmcs/internal/modem"
	"github.com/frmcs/frmcs/schemas"
)

func (v *visit) checkModems(ctx context.Context) {
	for _, radio := range v.modems {
		switch {
		case !v.hasPort("modem", radio.Modem.Port):
		case v.running:
			v.report(Warn, "modem", "use `frmcsctl status`, or stop the gateway first", "%s was not asked, because the gateway is using it", radio.Name)
		default:
			v.askModem(ctx, radio)
		}
	}
	if v.receiver != "" && v.hasPort("gnss", v.receiver) {
		v.ok("gnss", "%s is there", v.receiver)
	}
}

func (v *visit) hasPort(check, path string) bool {
	_, err := os.Stat(path)
	if err != nil {
		v.report(Fail, check, "plug it in, and take its port from /dev/serial/by-id", "%v", err)
	}
	return err == nil
}

// askModem neither registers nor deregisters.
func (v *visit) askModem(ctx context.Context, radio schemas.Radio) {
	module := modem.New(*radio.Modem)
	defer module.Close()
	registration, err := module.Registration(ctx)
	if _, refused := errors.AsType[*modem.Refusal](err); refused {
		v.report(Fail, "modem", "check the SIM, and that the module and its firmware have 5G standalone", "%s: %v", radio.Name, err)
		return
	}
	if err != nil {
		v.report(Fail, "modem", "check that this is the AT port, that the user is in the group dialout, and that ModemManager is stopped", "%s: %v", radio.Name, err)
		return
	}
	switch _, err := module.IMSI(ctx); {
	case err != nil:
		v.report(Fail, "modem", "insert a SIM, and turn its PIN off", "%s: %v", radio.Name, err)
	case registration.PLMN == "":
		v.ok("modem", "%s answers and has a SIM; the gateway will register it", radio.Name)
	default:
		v.ok("modem", "%s answers, has a SIM, and is registered in %s", radio.Name, registration.PLMN)
	}
}
