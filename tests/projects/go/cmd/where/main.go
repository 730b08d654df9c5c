// Where prints its parent's PID, and the content of a file in the module's root.
package main

import "os"

func main() {
	text, _ := os.ReadFile("shared.txt")
	println(os.Getppid(), string(text))
}
