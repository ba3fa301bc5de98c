package child

import (
	"os/exec"
	"syscall"
)

// DieWithParent has the kernel kill cmd if this process ends first, however it ends.
func DieWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
