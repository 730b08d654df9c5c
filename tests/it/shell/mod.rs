//! The launcher among other processes: in pipelines, under job control, and as another user.

mod git;
mod job_control;
mod ordinary_user;
mod pipelines;
mod tools;
mod users;
