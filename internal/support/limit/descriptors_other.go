//go:build !unix

package limit

func maxDescriptors() int { return assumedDescriptors }
