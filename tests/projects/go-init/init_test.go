package pidone

import (
	"os"
	"testing"
)

func TestMain(m *testing.M) {
	Run(m.Run)
}

func TestIsPidOne(t *testing.T) {
	if os.Getpid() != 1 {
		t.Fatal("another process is the init")
	}
}

func TestFails(t *testing.T) {
	t.Fatal("failing on purpose")
}
