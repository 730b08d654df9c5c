// Where prints its parent's id, and a file of the module.
package main

import "os"

func main() {
	text, _ := os.ReadFile("shared.txt")
	println(os.Getppid(), string(text))
}
