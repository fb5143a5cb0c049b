// Loads a SavedModel as tensorflow_model_server does, and runs requests on it all at once.
//
// usage: load_and_run MODEL_DIR REQUEST_DIR...
// A request is a folder with a file `signature`, and a TensorProto `in.NAME` for each input.
// Each output is written beside them as `out.NAME`, or a failure as `error`.

#include <filesystem>
#include <fstream>
#include <iostream>
#include <sstream>
#include <thread>

#include "tensorflow/cc/saved_model/loader.h"

namespace fs = std::filesystem;
namespace tf = tensorflow;

std::string Read(const fs::path& path) {
  std::stringstream content;
  content << std::ifstream(path, std::ios::binary).rdbuf();
  return content.str();
}

void Serve(const tf::SavedModelBundleLite& bundle, const fs::path& folder) {
  const tf::SignatureDef& signature = bundle.GetSignatures().at(Read(folder / "signature"));
  std::vector<std::pair<std::string, tf::Tensor>> inputs;
  for (const auto& [name, info] : signature.inputs()) {
    tf::TensorProto proto;
    tf::Tensor tensor;
    if (!proto.ParseFromString(Read(folder / ("in." + name))) || !tensor.FromProto(proto)) abort();
    inputs.emplace_back(info.name(), tensor);
  }
  std::vector<std::string> names, fetches;
  for (const auto& [name, info] : signature.outputs()) {
    names.push_back(name);
    fetches.push_back(info.name());
  }
  std::vector<tf::Tensor> outputs;
  const auto status = bundle.GetSession()->Run(inputs, fetches, {}, &outputs);
  if (!status.ok()) std::ofstream(folder / "error") << status.ToString();
  for (size_t i = 0; status.ok() && i < names.size(); ++i) {
    tf::TensorProto proto;
    outputs[i].AsProtoField(&proto);
    std::ofstream(folder / ("out." + names[i]), std::ios::binary) << proto.SerializeAsString();
  }
}

int main(int argc, char** argv) {
  tf::SavedModelBundleLite bundle;
  const auto status = tf::LoadSavedModel({}, {}, argv[1], {"serve"}, &bundle);
  if (!status.ok()) {
    std::cerr << status.ToString() << "\n";
    return 1;
  }
  std::vector<std::thread> threads;
  for (int i = 2; i < argc; ++i) threads.emplace_back(Serve, std::cref(bundle), fs::path(argv[i]));
  for (auto& thread : threads) thread.join();
}
