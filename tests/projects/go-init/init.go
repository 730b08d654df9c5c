// Package pidone runs a test binary as the guest's init, using the console protocol.
package pidone

import (
	"fmt"
	"os"
	"syscall"
	"unsafe"
)

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func ioctl(console *os.File, request uintptr, settings *syscall.Termios) {
	if _, _, errno := syscall.Syscall(syscall.SYS_IOCTL, console.Fd(), request, uintptr(unsafe.Pointer(settings))); errno != 0 {
		panic(errno)
	}
}

// Run sets up the consoles, reports the status of tests, and powers off.
func Run(tests func() int) {
	if os.Getpid() != 1 {
		panic("this program runs only as a guest's init")
	}
	must(syscall.Mount("devtmpfs", "/dev", "devtmpfs", 0, ""))
	var consoles []*os.File
	for number := 1; ; number++ {
		name := fmt.Sprint("/dev/hvc", number)
		console, err := os.OpenFile(name, os.O_WRONLY|syscall.O_NOCTTY, 0)
		if err != nil {
			break
		}
		var settings syscall.Termios
		ioctl(console, syscall.TCGETS, &settings)
		settings.Oflag &^= syscall.OPOST
		ioctl(console, syscall.TCSETS, &settings)
		must(os.Symlink(name, fmt.Sprint("/dev/virtrun", number)))
		consoles = append(consoles, console)
	}
	must(syscall.Dup3(int(consoles[0].Fd()), 1, 0))
	status := tests()
	for _, console := range consoles {
		must(console.Close())
	}
	fmt.Fprintf(os.Stderr, "\nVIRTRUN_EXIT_CODE: %d\n", status)
	must(syscall.Reboot(syscall.LINUX_REBOOT_CMD_POWER_OFF))
}
