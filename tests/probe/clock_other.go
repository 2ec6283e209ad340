//go:build !amd64

package main

func shiftClock(string) error { return nil }
