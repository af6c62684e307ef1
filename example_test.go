package usher_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/usher-mcp/usher"
)

func ExampleNew() {
	config := usher.Config{URL: "http://127.0.0.1:8080", Backend: "http://127.0.0.1:3001/mcp"}
	s, err := usher.New(context.Background(), config)
	if err != nil {
		log.Fatal(err)
	}
	password := s.FirstPassword()
	if password != "" {
		fmt.Println("sign in as admin with", password)
	}
	server := &http.Server{Addr: "127.0.0.1:8080", Handler: s, ReadHeaderTimeout: 10 * time.Second}
	server.RegisterOnShutdown(s.Drain)
	serveErr := server.ListenAndServe()
	closeErr := s.Close()
	log.Print(serveErr, closeErr)
}
