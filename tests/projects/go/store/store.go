// Package store gives the tests something to cover and to fuzz.
package store

// Size classifies text as empty, short or long.
func Size(text string) string {
	if len(text) == 0 {
		return "empty"
	}
	if len(text) < 4 {
		return "short"
	}
	return "long"
}
