package store

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

var fail = flag.Bool("fail", false, "make TestVerdict and FuzzSize fail")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestIsAChildOfTheInit(t *testing.T) {
	if os.Getppid() != 1 {
		t.Fatal("not running in a guest")
	}
	fmt.Printf("guest: %s with %d CPUs\n", runtime.GOARCH, runtime.NumCPU())
}

func TestReadsItsFiles(t *testing.T) {
	_, source, _, _ := runtime.Caller(0)
	for path, want := range map[string]string{
		"testdata/a/b.txt": "of the package",
		"../shared.txt":    "of the module",
		filepath.Dir(source) + "/testdata/a/b.txt": "of the package",
	} {
		got, err := os.ReadFile(path)
		if string(got) != want {
			t.Errorf("%s: %q, %v", path, got, err)
		}
	}
}

func TestWrites(t *testing.T) {
	must(t, os.WriteFile("litter", nil, 0o644))
	must(t, os.WriteFile(filepath.Join(t.TempDir(), "temporary"), nil, 0o644))
	must(t, os.WriteFile(filepath.Join(t.ArtifactDir(), "artifact"), []byte("kept"), 0o644))
}

func TestWritesToTheOutputDirectory(t *testing.T) {
	directory := flag.Lookup("test.outputdir").Value.String()
	must(t, os.WriteFile(filepath.Join(directory, "result"), []byte("kept"), 0o644))
}

func TestEnvironment(t *testing.T) {
	t.Log(os.Environ())
}

func TestVerdict(t *testing.T) {
	if Size("ab") != "short" || *fail {
		t.Fatal("failing as asked")
	}
}

func FuzzSize(f *testing.F) {
	f.Add("")
	f.Fuzz(func(t *testing.T, text string) {
		if Size(text) == "long" && *fail {
			t.Fatal("failing as asked")
		}
	})
}
