// A TensorFlow file system, counting://, that serves local files and counts each open and each
// read. On remote storage, every one of them is a request.

#include <atomic>

#include "xla/tsl/platform/default/posix_file_system.h"
#include "xla/tsl/platform/env.h"

// TensorFlow 2.20 passes a transaction along.
#ifdef TF_USE_FILESYSTEM_METHODS_WITH_NO_TRANSACTION_SUPPORT
#define TOKEN tsl::TransactionToken*,
#define NO_TOKEN nullptr,
#else
#define TOKEN
#define NO_TOKEN
#endif

namespace {

std::atomic<int> requests;
using Handle = std::unique_ptr<tsl::RandomAccessFile>;

class File : public tsl::RandomAccessFile {
 public:
  explicit File(Handle local) : local_(std::move(local)) {}

  absl::Status Read(uint64_t offset, size_t count, absl::string_view* result,
                    char* scratch) const override {
    ++requests;
    return local_->Read(offset, count, result, scratch);
  }

 private:
  Handle local_;
};

class Counting : public tsl::PosixFileSystem {
  absl::Status NewRandomAccessFile(const std::string& name, TOKEN Handle* result) override {
    ++requests;
    absl::Status status = PosixFileSystem::NewRandomAccessFile(name, NO_TOKEN result);
    if (status.ok()) *result = std::make_unique<File>(std::move(*result));
    return status;
  }
};

}  // namespace

extern "C" bool install() {
  return tsl::Env::Default()->RegisterFileSystem("counting", std::make_unique<Counting>()).ok();
}

extern "C" int count_requests() { return requests; }
