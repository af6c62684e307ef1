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
	s, err := usher.New(context.Background(), usher.Config{URL: "http://127.0.0.1:8080", Backend: "http://127.0.0.1:3001/mcp"})
	if err != nil {
		log.Fatal(err)
	}
	if password := s.FirstPassword(); password != "" {
		fmt.Println("sign in as admin with", password)
	}
	server := &http.Server{Addr: "127.0.0.1:8080", Handler: s, ReadHeaderTimeout: 10 * time.Second}
	server.RegisterOnShutdown(s.Drain)
	log.Print(server.ListenAndServe(), s.Close())
}
