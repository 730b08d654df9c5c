//! Write a Linux PID 1.
#![no_std]
